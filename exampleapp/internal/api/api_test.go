package api_test

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/exampleapp/internal/api"
	"github.com/ginmachineauth/gin-machine-auth/exampleapp/internal/runs"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// newAPI serves jobs to mch_cron, and counts the runs of the job "ok".
func newAPI(t *testing.T, issuer *machinetest.Issuer) (handler http.Handler, calls *int) {
	t.Helper()
	slog.SetDefault(slog.New(slog.DiscardHandler))
	cfg := issuer.Config()
	cfg.WriteRefusal = api.WriteRefusal
	auth, err := ginmachine.New(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(auth.Close)
	calls, store := new(0), runs.NewMemory(runs.DefaultLimits)
	runner := runs.NewRunner(store, map[string]runs.Job{
		"ok": func(ctx context.Context, _ runs.History) (any, error) {
			*calls++
			machine, _ := ginmachine.FromContext(ctx)
			return "for " + machine.ID(), nil
		},
		"slow":   func(context.Context, runs.History) (any, error) { time.Sleep(time.Second); return 1, nil },
		"fails":  func(context.Context, runs.History) (any, error) { return "secret", errors.New("secret") },
		"panics": func(context.Context, runs.History) (any, error) { panic("secret") },
	}, time.Minute, runs.DefaultLimits.Lease)
	return api.New(auth, []string{"mch_cron"}, runner, store), calls
}

func send(h http.Handler, route, token string, keys ...string) *httptest.ResponseRecorder {
	method, path, _ := strings.Cut(route, " ")
	req, w := httptest.NewRequest(method, path, nil), httptest.NewRecorder()
	req.Header.Set("Authorization", "Bearer "+token)
	req.Header["Idempotency-Key"] = keys
	h.ServeHTTP(w, req)
	return w
}

func TestRoutes(t *testing.T) {
	issuer := machinetest.New()
	h, calls := newAPI(t, issuer)
	cron, other := issuer.Token("mch_cron"), issuer.TokenWithClaims("mch_other", map[string]any{"n": int64(9007199254740993)})
	const plain500 = `^{"message":"Internal Server Error"}$`

	for _, tc := range []struct {
		claim, route, token string
		keys                []string
		status              int
		body                string
	}{
		{"no token is 401", "POST /cron/ok", "", nil, 401, `^{"code":"missing_token","error":"No machine token provided","message":"Unauthorized"}$`},
		{"a user is 401", "POST /cron/ok", issuer.UserToken(), nil, 401, "not_machine_token"},
		{"an unlisted machine is 403", "POST /cron/ok", other, nil, 403, `"code":"forbidden".*"message":"Forbidden"`},
		{"strangers cannot probe for jobs", "POST /cron/none", "", nil, 401, "missing_token"},
		{"an unknown job is 404", "POST /cron/none", cron, nil, 404, "no such job"},
		{"GET runs nothing", "GET /cron/ok", cron, nil, 405, "Method Not Allowed"},
		{"a long key is 400", "POST /cron/ok", cron, []string{strings.Repeat("k", 256)}, 400, "255 bytes"},
		{"two keys are 400", "POST /cron/ok", cron, []string{"a", "b"}, 400, "one Idempotency-Key"},
		{"the history starts empty", "GET /cron/ok/runs", cron, nil, 200, `^{"runs":\[\]}$`},
		{"a listed machine runs the job", "POST /cron/ok", cron, []string{strings.Repeat("k", 255)}, 200, `^{"machineId":"mch_cron","message":"Success","result":"for mch_cron","runId":"run_\w+"}$`},
		{"the history says who and when", "GET /cron/ok/runs", cron, nil, 200, `"machineId":"mch_cron","startedAt":"[^"]+Z","durationMs":\d+,"outcome":"succeeded"}\]}$`},
		{"the history is guarded", "GET /cron/ok/runs", other, nil, 403, "forbidden"},
		{"a failure leaks nothing", "POST /cron/fails", cron, nil, 500, plain500},
		{"a panic leaks nothing", "POST /cron/panics", cron, nil, 500, plain500},
		{"a panic frees the lock", "POST /cron/panics", cron, nil, 500, plain500},
		{"any machine may ask who it is", "GET /whoami", other, nil, 200, `"n":9007199254740993,.*"sub":"mch_other"},"machineId":"mch_other"}$`},
		{"whoami needs a machine", "GET /whoami", "", nil, 401, "missing_token"},
		{"health is open", "GET /healthz", "", nil, 200, "OK"},
		{"readiness is open", "GET /readyz", "", nil, 200, "OK"},
	} {
		if got := send(h, tc.route, tc.token, tc.keys...); got.Code != tc.status || !regexp.MustCompile(tc.body).Match(got.Body.Bytes()) {
			t.Errorf("%s: got %d %s", tc.claim, got.Code, got.Body)
		}
	}
	if *calls != 1 {
		t.Errorf("the job ran %d times, for one admitted request", *calls)
	}
}

func TestASecondTriggerGets409AndARepeatGetsTheSameReply(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := machinetest.New()
		h, _ := newAPI(t, issuer)
		token := issuer.Token("mch_cron")
		first := make(chan string)
		go func() { first <- send(h, "POST /cron/slow", token, "k").Body.String() }()
		synctest.Wait()
		if got := send(h, "POST /cron/slow", token, "k"); got.Code != http.StatusConflict || got.Header().Get("Retry-After") == "" {
			t.Errorf("got %d %v", got.Code, got.Header())
		}
		want := <-first
		if got := send(h, "POST /cron/slow", token, "k"); got.Body.String() != want || got.Header().Get("Idempotent-Replayed") != "true" {
			t.Errorf("got %s, want %s", got.Body, want)
		}
	})
}

func TestWithoutKeysTheAPIIsAliveButNotReady(t *testing.T) {
	issuer := machinetest.New()
	issuer.SetDown(true)
	h, calls := newAPI(t, issuer)
	for route, want := range map[string]int{"GET /healthz": 200, "GET /readyz": 503, "POST /cron/ok": 503} {
		if got := send(h, route, issuer.Token("mch_cron")); got.Code != want || *calls != 0 {
			t.Errorf("%s: got %d %s", route, got.Code, got.Body)
		}
	}
}
