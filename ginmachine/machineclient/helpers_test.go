package machineclient_test

import (
	"cmp"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func answer(status int, body string, header http.Header) roundTripper {
	return func(r *http.Request) (*http.Response, error) {
		return &http.Response{StatusCode: status, Header: header, Body: io.NopCloser(strings.NewReader(body)), Request: r}, nil
	}
}

// Making an RSA key takes longer than most tests, so they share one issuer.
var sharedIssuer = sync.OnceValue(machinetest.New)

// rig is a Source whose issuer counts mints, takes its time and can be replaced by a fault.
type rig struct {
	*machineclient.Source
	issuer *machinetest.Issuer
	mints  atomic.Int64
	delay  time.Duration
	fault  atomic.Pointer[roundTripper]
}

func newRig(t *testing.T, cfg machineclient.Config) *rig {
	t.Helper()
	g := &rig{issuer: sharedIssuer()}
	t.Cleanup(func() { g.issuer.SetDown(false) })
	cfg.MachineSecretKey = g.issuer.AddMachine(machinetest.Machine{SecretKey: "ak_HUSH"}).SecretKey
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	cfg.HTTPClient = &http.Client{Transport: roundTripper(func(r *http.Request) (*http.Response, error) {
		g.mints.Add(1)
		if fault := g.fault.Load(); fault != nil {
			return (*fault)(r)
		}
		time.Sleep(g.delay)
		return g.issuer.Client().Transport.RoundTrip(r)
	})}
	var err error
	if g.Source, err = machineclient.New(cfg); err != nil {
		t.Fatal(err)
	}
	return g
}

func (g *rig) fail(fault roundTripper) { g.fault.Store(&fault) }

func (g *rig) token(t *testing.T) string {
	t.Helper()
	token, err := g.Token(t.Context())
	if err != nil {
		t.Error(err)
	}
	return token
}

func (g *rig) wantMints(t *testing.T, want int64) {
	t.Helper()
	if got := g.mints.Load(); got != want {
		t.Errorf("got %d mints, want %d", got, want)
	}
}

// serve returns a client of g whose requests all reach h, in process.
func (g *rig) serve(h http.HandlerFunc) *http.Client {
	return &http.Client{Transport: g.Transport(roundTripper(func(r *http.Request) (*http.Response, error) {
		w := httptest.NewRecorder()
		h(w, r)
		resp := w.Result()
		resp.Request = r
		return resp, nil
	}))}
}

// post returns the status, and checks that the request comes back unchanged.
func post(t *testing.T, client *http.Client, url string, body io.Reader) int {
	t.Helper()
	req, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, url, body)
	resp, err := client.Do(req)
	if err != nil {
		t.Error(err)
		return 0
	}
	defer resp.Body.Close()
	if len(req.Header) != 0 {
		t.Error("the caller's request was changed")
	}
	return resp.StatusCode
}

func refusing(token *string, bodies *[]string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if bodies != nil {
			body, _ := io.ReadAll(r.Body)
			*bodies = append(*bodies, string(body))
		}
		if r.Header.Get("Authorization") == "Bearer "+*token {
			w.WriteHeader(http.StatusUnauthorized)
		}
	}
}
