package scheduler_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/exampleapp/internal/scheduler"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

const (
	tick1 = "job@2000-01-01T00:01:00Z"
	tick2 = "job@2000-01-01T00:02:00Z"
)

// firstTick runs a scheduler through two ticks, a minute apart. The first gets
// its answers from answer, and the second must come on time whatever they were.
// It returns how long after the first tick each of its calls came.
func firstTick(t *testing.T, answer func(ctx context.Context) scheduler.Reply) (calls []time.Duration) {
	t.Helper()
	slog.SetDefault(slog.New(slog.DiscardHandler))
	synctest.Test(t, func(t *testing.T) {
		start := time.Now().Add(time.Minute)
		time.Sleep(7 * time.Second) // ticks do not depend on when a scheduler starts
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
		defer cancel()
		var mu sync.Mutex
		var later []string
		call := func(ctx context.Context, _, key string) (scheduler.Reply, error) {
			mu.Lock()
			if key != tick1 {
				defer mu.Unlock()
				later = append(later, fmt.Sprint(key, " ", time.Since(start)))
				return scheduler.Reply{Status: http.StatusOK}, nil
			}
			calls = append(calls, time.Since(start))
			mu.Unlock()
			if reply := answer(ctx); reply.Status != http.StatusOK {
				return reply, errors.New("failed")
			}
			return scheduler.Reply{Status: http.StatusOK}, nil
		}
		if err := scheduler.Run(ctx, parse(t, "@every 1m"), "job", call, time.Time{}); err != nil || !slices.Equal(later, []string{tick2 + " 1m0s"}) {
			t.Errorf("later ticks: %q, error %v", later, err)
		}
	})
	return calls
}

func TestWhatIsRetriedUntilTheNextTick(t *testing.T) {
	for status, retried := range map[int]bool{
		0: true, 409: true, 429: true, 500: true, 502: true, 503: true,
		200: false, 307: false, 400: false, 401: false, 403: false, 404: false,
	} {
		calls := firstTick(t, func(context.Context) scheduler.Reply { return scheduler.Reply{Status: status} })
		if calls[0] != 0 || (len(calls) > 5) != retried || (len(calls) == 1) == retried || len(calls) > 25 || calls[len(calls)-1] >= time.Minute {
			t.Errorf("%d: calls at %v", status, calls)
		}
		for i := 1; i < len(calls) && status != http.StatusInternalServerError; i++ {
			if gap := calls[i] - calls[i-1]; gap > 8*time.Second {
				t.Errorf("%d: a gap of %s", status, gap)
			}
		}
	}
}

func TestRetriesAreJitteredAndHonourRetryAfter(t *testing.T) {
	busy := func(context.Context) scheduler.Reply {
		return scheduler.Reply{Status: 429, RetryAfter: 25 * time.Second}
	}
	a, b := firstTick(t, busy), firstTick(t, busy)
	if len(a) != 3 || a[1] < 25*time.Second || a[2]-a[1] < 25*time.Second || slices.Equal(a, b) {
		t.Errorf("calls at %v and at %v", a, b)
	}
}

func TestNeitherAPanicNorAHangCostsTheNextTick(t *testing.T) {
	for name, answer := range map[string]func(context.Context) scheduler.Reply{
		"panic": func(context.Context) scheduler.Reply { panic("boom") },
		"hang":  func(ctx context.Context) scheduler.Reply { <-ctx.Done(); return scheduler.Reply{} },
	} {
		if calls := firstTick(t, answer); len(calls) != 1 {
			t.Errorf("%s: calls at %v", name, calls)
		}
	}
}

func TestAfterAPauseOnlyTheLatestTickRuns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(150 * time.Second)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		var keys []string
		call := func(_ context.Context, _, key string) (scheduler.Reply, error) {
			keys = append(keys, key)
			return scheduler.Reply{}, nil
		}
		if err := scheduler.Run(ctx, parse(t, "@every 1m"), "job", call, time.Now().Add(-150*time.Second)); err != nil || !slices.Equal(keys, []string{tick2}) {
			t.Errorf("got %q, %v", keys, err)
		}
	})
}

func TestOnlyARunCountsAsSuccessAndOneTokenServesAllCalls(t *testing.T) {
	tokens := make(chan string, 10)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		tokens <- r.Header.Get("Authorization")
		switch r.URL.Path {
		case "/cron/ok":
			fmt.Fprintf(w, `{"runId":%q}`, r.Header.Get("Idempotency-Key"))
		case "/cron/moved":
			http.Redirect(w, r, "/cron/ok", http.StatusTemporaryRedirect)
		case "/cron/page":
			fmt.Fprint(w, "<html>Sign in</html>")
		default:
			w.Header().Set("Retry-After", "7")
			http.Error(w, `{"error":"busy\nnow"}`, http.StatusConflict)
		}
	}))
	defer server.Close()
	issuer := machinetest.New()
	source, err := machineclient.New(machineclient.Config{MachineSecretKey: issuer.AddMachine(machinetest.Machine{}).SecretKey, HTTPClient: issuer.Client()})
	if err != nil {
		t.Fatal(err)
	}
	caller := scheduler.NewCaller(source, server.URL, time.Minute)

	if reply, err := caller.Call(t.Context(), "ok", "k"); err != nil || reply.RunID != "k" {
		t.Errorf("got %+v, %v", reply, err)
	}
	first := <-tokens
	for job, want := range map[string]string{"moved": "307", "page": "web page", "busy": `409 Conflict: "busy\nnow"`} {
		reply, err := caller.Call(t.Context(), job, "")
		if err == nil || !strings.Contains(err.Error(), want) || (reply.RetryAfter == 7*time.Second) != (job == "busy") || <-tokens != first {
			t.Errorf("%s: got %+v, %v", job, reply, err)
		}
	}
}
