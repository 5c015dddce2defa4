package operator

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/golang-jwt/jwt/v5"
	_ "modernc.org/sqlite" // the driver "sqlite"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/client"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/worldtest"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/command"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// The tests run on synctest's clock, which starts at 2000-01-01 01:00:00 CET. So
// the first tick of the schedule nightly is at 2000-01-02 00:30:00 CET.
const (
	nightly = "CRON_TZ=Europe/Berlin 30 0 * * *"
	day     = 24 * time.Hour
	apiURL  = worldtest.URL

	operatorID = "mch_operator"
)

func TestMain(m *testing.M) {
	gin.SetMode(gin.TestMode)
	os.Exit(m.Run())
}

// Short names for what the tests take from package worldtest.
type (
	network = worldtest.Network
	jobFunc = worldtest.JobFunc
)

var (
	sleep = worldtest.Sleep
	to    = worldtest.To
)

func failsWith(reason string) jobFunc {
	return func(context.Context, machinecron.Run) (any, error) { return nil, errors.New(reason) }
}

// takes returns a job that succeeds after d, unless it is stopped first.
func takes(d time.Duration) jobFunc {
	return func(ctx context.Context, _ machinecron.Run) (any, error) {
		wait.Sleep(ctx, d)
		return "done", ctx.Err()
	}
}

func answering(status int, body string) network {
	return to(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}))
}

func refusing(*http.Request) (*http.Response, error) {
	return nil, &net.OpError{Op: "dial", Net: "tcp", Err: errors.New("connection refused")}
}

func resetting(*http.Request) (*http.Response, error) { return nil, errors.New("connection reset") }

func silent(r *http.Request) (*http.Response, error) {
	<-r.Context().Done()
	return nil, r.Context().Err()
}

// replacingPostReplies delivers each request, and answers a POST with instead.
func replacingPostReplies(api, instead network) network {
	return func(r *http.Request) (*http.Response, error) {
		resp, err := api(r)
		if err != nil || r.Method != http.MethodPost {
			return resp, err
		}
		resp.Body.Close()
		return instead(r)
	}
}

// desk is a real Server with the job "invoices", and a terminal from which to call it.
type desk struct {
	t     *testing.T
	store machinecron.Store
	ticks rig.Log // "01-02 " for each run of that night's tick, and "none " for a run with no tick

	mu       sync.Mutex
	api      network // the latest replica
	detour   network // if set, the commands use it in place of api
	machine  string  // whom the commands call as
	tokenErr error
}

// atDesk runs a test on synctest's clock, with a memory store.
func atDesk(t *testing.T, test func(*desk)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		test(&desk{t: t, store: machinecron.NewMemoryStore(), machine: operatorID})
	})
}

// deploy starts a replica on the desk's store, and sends all later requests to it.
// By default the job is nightly, and succeeds at once.
func (d *desk) deploy(job machinecron.Job) network {
	d.t.Helper()
	work := job.Run
	job.Name = "invoices"
	job.Schedule = cmp.Or(job.Schedule, nightly)
	job.Run = func(ctx context.Context, run machinecron.Run) (any, error) {
		if run.Tick.IsZero() {
			fmt.Fprint(&d.ticks, "none ")
		} else {
			fmt.Fprint(&d.ticks, run.LocalTick().Format("01-02 "))
		}
		if work == nil {
			return "done", nil
		}
		return work(ctx, run)
	}
	server, err := machinecron.NewServer(d.t.Context(), machinecron.Config{
		Jobs: []machinecron.Job{job}, Store: d.store, Operators: []string{operatorID}, Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		d.t.Fatal(err)
	}
	d.t.Cleanup(func() { _ = server.Shutdown(d.t.Context()) }) // that context has ended, so it cancels the runs

	router := gin.New()
	server.Mount(router.Group("/cron", func(c *gin.Context) {
		c.Request = c.Request.WithContext(machinetest.WithMachine(c.Request.Context(), c.GetHeader("Machine"), nil))
	}))
	d.mu.Lock()
	defer d.mu.Unlock()
	d.api = to(router)
	return d.api
}

// reroute sends the commands' requests through n, or to the latest replica again if n is nil.
func (d *desk) reroute(n network) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.detour = n
}

func (d *desk) failTokens(err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.tokenErr = err
}

// direct is the network of everything but the commands. It calls the latest replica as the operator.
func (d *desk) direct(r *http.Request) (*http.Response, error) {
	d.mu.Lock()
	api := d.api
	d.mu.Unlock()
	r.Header.Set("Machine", operatorID)
	return api(r)
}

func (d *desk) fromCommand(r *http.Request) (*http.Response, error) {
	d.mu.Lock()
	n := d.detour
	if n == nil {
		n = d.api
	}
	r.Header.Set("Machine", d.machine)
	d.mu.Unlock()
	return n(r)
}

func (d *desk) token(context.Context) (string, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.tokenErr != nil {
		return "", d.tokenErr
	}
	return jwt.NewWithClaims(jwt.SigningMethodNone, jwt.MapClaims{"sub": d.machine}).SignedString(jwt.UnsafeAllowNoneSignatureType)
}

// post calls one of the job's routes. It does not wait for a run that this starts,
// so a job that fails at once may give a 202 or a 500.
func (d *desk) post(route string) {
	d.t.Helper()
	req := httptest.NewRequest(http.MethodPost, apiURL+"/invoices"+route, nil)
	req.Header.Set("Prefer", "respond-async")
	resp, err := d.direct(req)
	if err != nil || resp.StatusCode/100 == 4 || resp.StatusCode == http.StatusServiceUnavailable {
		d.t.Fatalf("POST %s: got %v and %v", route, resp, err)
	}
	resp.Body.Close()
	synctest.Wait()
}

// schedule runs a scheduler until the test ends.
func (d *desk) schedule() {
	cfg := machinecron.SchedulerConfig{Client: &http.Client{Transport: network(d.direct)}, URL: apiURL, Logger: slog.New(slog.DiscardHandler)}
	go func() {
		if err := machinecron.RunScheduler(d.t.Context(), cfg); err != nil {
			d.t.Error(err)
		}
	}()
	synctest.Wait()
}

func (d *desk) wantTicks(want string) {
	d.t.Helper()
	if got := strings.TrimSpace(d.ticks.String()); got != want {
		d.t.Errorf("the job ran for %q, want %q", got, want)
	}
}

// runningID returns the ID of the run that is going.
func (d *desk) runningID() string {
	d.t.Helper()
	jobs, err := machinecron.Remote{Client: &http.Client{Transport: network(d.direct)}, URL: apiURL}.Status(d.t.Context())
	if err != nil || jobs[0].RunningRunID == "" {
		d.t.Fatalf("no run is going: %v", err)
	}
	return jobs[0].RunningRunID
}

// typed is a command that has been started.
type typed struct {
	t         *testing.T
	line      string
	output    rig.Log // with the log
	status    chan int
	interrupt context.CancelFunc
}

// start types a command line, and returns once the command has ended or is waiting.
func (d *desk) start(line string) *typed {
	ctx, interrupt := context.WithCancel(d.t.Context())
	c := &typed{t: d.t, line: line, status: make(chan int, 1), interrupt: interrupt}
	log := slog.New(plainLog{slog.NewTextHandler(io.Discard, nil), &c.output})
	connect := func(Role) (Connection, error) {
		api, err := client.New(&http.Client{Transport: network(d.fromCommand)}, apiURL, 0)
		return Connection{Client: api, Token: d.token, Log: log}, err
	}
	out := command.NewOutput(&c.output)
	program := command.Program{Commands: Commands(out, connect), Out: out, Stderr: &c.output, Log: func() *slog.Logger { return log }}
	go func() { c.status <- program.Run(ctx, strings.Fields("machinectl "+line)) }()
	synctest.Wait()
	return c
}

// run types a command line, checks its exit status, and returns its output.
func (d *desk) run(line string, status int) string {
	d.t.Helper()
	return d.start(line).exit(status)
}

func (c *typed) exit(want int) string {
	c.t.Helper()
	select {
	case got := <-c.status:
		if got != want {
			c.t.Errorf("%s: got exit status %d, want %d:\n%s", c.line, got, want, &c.output)
		}
	case <-time.After(time.Hour):
		c.t.Fatalf("%s has not ended after an hour:\n%s", c.line, &c.output)
	}
	return c.output.String()
}

func (c *typed) wantStillWaiting() {
	c.t.Helper()
	if len(c.status) > 0 {
		c.t.Fatalf("%s has ended too soon:\n%s", c.line, &c.output)
	}
}

// plainLog writes each message as it is, as slog's default handler does.
type plainLog struct {
	slog.Handler
	to io.Writer
}

func (l plainLog) Handle(_ context.Context, r slog.Record) error {
	_, err := fmt.Fprintln(l.to, r.Level, r.Message)
	return err
}

// bills is a SQLite file with the desk's store and the job's own table, for jobs that call Complete.
type bills struct {
	t    *testing.T
	path string
	db   *sql.DB // the job's own connections
}

// useSQLite moves the desk's store to a new file.
func (d *desk) useSQLite() *bills {
	b := &bills{t: d.t, path: filepath.Join(d.t.TempDir(), "cron.db")}
	b.db = b.open()
	b.exec("CREATE TABLE bills (tick text)")
	d.store = sqlstore.SQLite(b.open())
	return b
}

func (b *bills) open() *sql.DB {
	db, err := sql.Open("sqlite", "file:"+b.path+"?_pragma=journal_mode(WAL)&_pragma=synchronous(OFF)&_pragma=busy_timeout(5000)&_txlock=immediate")
	if err != nil {
		b.t.Fatal(err)
	}
	b.t.Cleanup(func() { db.Close() })
	return db
}

func (b *bills) exec(statement string) {
	b.t.Helper()
	if _, err := b.db.Exec(statement); err != nil {
		b.t.Fatal(err)
	}
}

// commit writes a run's row and completes the run, even if its context has ended.
func (b *bills) commit(ctx context.Context, run machinecron.Run) error {
	ctx = context.WithoutCancel(ctx)
	tx, err := b.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // it does nothing after a commit
	if _, err := tx.ExecContext(ctx, "INSERT INTO bills VALUES (?)", wire.Stamp(run.Tick)); err != nil {
		return err
	}
	if err := sqlstore.Complete(ctx, tx.ExecContext); err != nil {
		return err
	}
	return tx.Commit()
}

// commitThenMail is a job that goes on for a minute after its commit.
func (b *bills) commitThenMail(ctx context.Context, run machinecron.Run) (any, error) {
	if err := b.commit(ctx, run); err != nil {
		return nil, err
	}
	return takes(time.Minute)(ctx, run)
}

// commitAfter returns a job that ignores its context for d, and then commits.
func (b *bills) commitAfter(d time.Duration) jobFunc {
	return func(ctx context.Context, run machinecron.Run) (any, error) {
		time.Sleep(d)
		return nil, b.commit(ctx, run)
	}
}

func (b *bills) wantRows(want int) {
	b.t.Helper()
	var got int
	if err := b.db.QueryRow("SELECT count(*) FROM bills").Scan(&got); err != nil || got != want {
		b.t.Errorf("got %d rows and error %v, want %d rows", got, err, want)
	}
}
