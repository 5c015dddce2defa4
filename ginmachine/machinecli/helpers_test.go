package machinecli

import (
	"cmp"
	"context"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/storeurl"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestMain(m *testing.M) {
	gin.SetMode(gin.TestMode)
	slog.SetDefault(slog.New(slog.DiscardHandler))
	os.Exit(m.Run())
}

// environment is a setting.Environment in memory.
type environment map[string]string

func (e environment) Lookup(name string) (string, bool) {
	value, isSet := e[name]
	return value, isSet
}

func (e environment) Set(name, value string) error {
	e[name] = value
	return nil
}

func (e environment) Names() []string { return slices.Sorted(maps.Keys(e)) }

// program describes how to run a command in process. The zero value is a service like the starter.
type program struct {
	isMachinectl bool
	jobs         []machinecron.Job // by default report and digest, with no schedule
	mountAt      string            // by default /cron
	dotenv       string            // the file's text
	stdout       io.Writer         // by default the command's output
	transport    http.RoundTripper
	onServe      func(*Settings, environment)
}

func succeed(context.Context, machinecron.Run) (any, error) { return "done", nil }

// service builds its API as the starter does.
func (p program) service(env environment, log func() *slog.Logger) Service {
	if p.isMachinectl {
		return Service{}
	}
	if p.jobs == nil {
		p.jobs = []machinecron.Job{{Name: "report", Run: succeed}, {Name: "digest", Run: succeed}}
	}
	return Service{OpenStore: storeurl.Open, Serve: func(ctx context.Context, s *Settings) error {
		if p.onServe != nil {
			p.onServe(s, env)
		}
		auth, err := ginmachine.New(ctx, s.Auth)
		if err != nil {
			return err
		}
		defer auth.Close()
		jobs, err := s.Apply(p.jobs)
		if err != nil {
			return err
		}
		cron, err := machinecron.NewServer(ctx, machinecron.Config{Jobs: jobs, Store: s.Store, Operators: s.Operators, Logger: log()})
		if err != nil {
			return err
		}
		guard := auth.Require()
		if s.Machines != nil {
			guard = auth.RequireMachines(s.Machines...)
		}
		router := gin.New()
		cron.Mount(router.Group(cmp.Or(p.mountAt, "/cron"), guard))
		router.GET("/whoami", auth.Require(), func(c *gin.Context) { c.String(http.StatusOK, ginmachine.MachineID(c)) })
		router.GET("/readyz", func(*gin.Context) {})
		return s.Serve(ctx, cron, plainServer(router), plainServer(cron.StatusPage()))
	}}
}

// running is a command that has been started.
type running struct {
	t      *testing.T
	output rig.Log // stdout, stderr and the log
	stop   context.CancelFunc
	ended  chan struct{}
	status int
}

// start runs a command line with the given NAME=value pairs as its whole environment.
func (p program) start(t *testing.T, line string, pairs ...string) *running {
	t.Helper()
	env := environment{"ADDR": "127.0.0.1:0"}
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		env[name] = value
	}
	dir := t.TempDir()
	if p.dotenv != "" {
		writeFile(t, filepath.Join(dir, ".env"), p.dotenv)
	}
	ctx, stop := context.WithCancel(t.Context())
	r := &running{t: t, stop: stop, ended: make(chan struct{})}
	if p.stdout == nil {
		p.stdout = &r.output
	}
	var log atomic.Pointer[slog.Logger]
	log.Store(r.output.Logger())
	go func() {
		defer close(r.ended)
		r.status = run(ctx, p.service(env, log.Load), process{
			args: strings.Fields("/bin/app " + line), environment: env, dir: dir,
			stdout: p.stdout, stderr: &r.output, log: log.Load, setLog: log.Store, transport: p.transport,
		})
	}()
	t.Cleanup(func() {
		<-r.ended
		if t.Failed() {
			t.Logf("output of %q:\n%s", line, &r.output)
		}
	})
	return r
}

func start(t *testing.T, line string, pairs ...string) *running {
	t.Helper()
	return program{}.start(t, line, pairs...)
}

// exit waits for the command to end with that status, and returns its output.
func (r *running) exit(want int) string {
	r.t.Helper()
	select {
	case <-r.ended:
	case <-time.After(2 * time.Minute):
		r.t.Fatal("the command did not end")
	}
	if r.status != want {
		r.t.Errorf("got exit status %d, want %d", r.status, want)
	}
	return r.output.String()
}

// await waits for output that matches, and returns the pattern's groups.
func (r *running) await(pattern string) []string {
	r.t.Helper()
	var match []string
	rig.Eventually(r.t, "the output matches "+pattern, func() bool {
		hasEnded := r.hasEnded()
		match = regexp.MustCompile(pattern).FindStringSubmatch(r.output.String())
		if match == nil && hasEnded {
			r.t.Fatalf("the command ended with no output that matches %s", pattern)
		}
		return match != nil
	})
	return match[1:]
}

func (r *running) hasEnded() bool {
	select {
	case <-r.ended:
		return true
	default:
		return false
	}
}

// url returns where a server listens.
func (r *running) url() string {
	r.t.Helper()
	return "http://" + r.await(`listening.* addr=(\S+)\s`)[0]
}

// exported returns the NAME=value pairs that dev or issuer tells its user to paste.
func (r *running) exported() []string {
	r.t.Helper()
	return strings.Fields(r.await(`(?m)^  export (.*)\n`)[0])
}

// sharedIssuer and sharedClerk are each made once, since an RSA key is slow to make.
var (
	sharedIssuer = sync.OnceValue(issuerRoutes)
	sharedClerk  = sync.OnceValue(machinetest.New)
)

func listenFor(t *testing.T, handler http.Handler) (url string) {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// underLocalIssuer serves the local issuer, and returns the variable that selects it.
func underLocalIssuer(t *testing.T) string { return "LOCAL_ISSUER_URL=" + listenFor(t, sharedIssuer()) }

// trustingClerk returns the variable that makes an API trust sharedClerk.
func trustingClerk() string { return "CLERK_JWT_KEY=" + sharedClerk().PublicKey() }

// call makes a request with a token, and returns the status and the body.
func call(t *testing.T, method, url, token string) (int, string) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	req.Header.Set("Authorization", "Bearer "+token)
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body)
	return resp.StatusCode, string(body)
}

func wantStatus(t *testing.T, method, url, token string, want int) {
	t.Helper()
	if got, body := call(t, method, url, token); got != want {
		t.Errorf("%s %s: got %d %s, want %d", method, url, got, body, want)
	}
}

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

// fileWith returns the path of a new file with that text.
func fileWith(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "secret")
	writeFile(t, path, text)
	return path
}

// transport answers requests in process.
type transport func(*http.Request) (*http.Response, error)

func (f transport) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func reply(status int, body string) *http.Response {
	return &http.Response{StatusCode: status, Body: io.NopCloser(strings.NewReader(body))}
}
