package runs_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/exampleapp/internal/redistest"
	"github.com/ginmachineauth/gin-machine-auth/exampleapp/internal/runs"
)

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.DiscardHandler))
	os.Exit(m.Run())
}

// Redis has a clock of its own, so these are as short as a busy host allows.
var limits = runs.Limits{Lease: 2 * time.Second, KeyTTL: 3 * time.Second, Keys: 5, History: 3}

// checked is a Store whose methods state what they expect.
type checked struct {
	runs.Store
	t *testing.T
}

func newRun(id string) runs.Run {
	return runs.Run{ID: id, Job: "job", MachineID: "mch_a", StartedAt: time.Unix(1, 5).UTC(), Outcome: runs.Running}
}

// begin expects "begun", "busy" or the ID of an earlier run.
func (s checked) begin(run runs.Run, key, want string) {
	s.t.Helper()
	got := "begun"
	switch earlier, err := s.Begin(s.t.Context(), run, key); {
	case errors.Is(err, runs.ErrBusy):
		got = "busy"
	case err != nil:
		s.t.Fatal(err)
	case earlier != nil:
		got = earlier.ID
	}
	if got != want {
		s.t.Fatalf("beginning %s: got %s, want %s", run.ID, got, want)
	}
}

func (s checked) finish(run runs.Run, key string, outcome runs.Outcome) {
	s.t.Helper()
	run.Outcome = outcome
	if err := s.Finish(s.t.Context(), run, key); err != nil {
		s.t.Fatal(err)
	}
}

func (s checked) succeed(id, key string) {
	s.t.Helper()
	s.begin(newRun(id), key, "begun")
	s.finish(newRun(id), key, runs.Succeeded)
}

func (s checked) renew(run runs.Run, want error) {
	s.t.Helper()
	if err := s.Renew(s.t.Context(), run); !errors.Is(err, want) {
		s.t.Fatalf("renewing %s: got %v, want %v", run.ID, err, want)
	}
}

func (s checked) history(want string) {
	s.t.Helper()
	recent, err := s.Recent(s.t.Context(), "job")
	var got []string
	for _, run := range recent {
		got = append(got, run.ID+":"+string(run.Outcome))
	}
	if err != nil || recent == nil || strings.Join(got, " ") != want {
		s.t.Fatalf("got history %q and error %v, want %q", got, err, want)
	}
}

var a, b, c = newRun("a"), newRun("b"), newRun("c")

var storeSuite = map[string]func(checked){
	"one run holds the lock until it finishes": func(s checked) {
		s.history("")
		s.begin(a, "k", "begun")
		s.begin(b, "k", "busy")
		s.begin(b, "", "busy")
		s.history("a:running")
		s.finish(a, "k", runs.Failed)
		s.begin(b, "k", "begun")
		s.history("b:running a:failed")
	},
	"one of many concurrent runs begins": func(s checked) {
		var begun atomic.Int32
		var wg sync.WaitGroup
		for i := range 50 {
			wg.Go(func() {
				if _, err := s.Begin(s.t.Context(), newRun(fmt.Sprint(i)), ""); err == nil {
					begun.Add(1)
				}
			})
		}
		wg.Wait()
		if begun.Load() != 1 {
			s.t.Errorf("%d began", begun.Load())
		}
	},
	"a key replays its success, also while the job is busy": func(s checked) {
		s.succeed("a", "k")
		s.begin(b, "k", "a")
		s.begin(b, "K", "begun")
		s.begin(c, "k", "a")
	},
	"no key never replays": func(s checked) {
		s.succeed("a", "")
		s.succeed("b", "")
	},
	"jobs share neither locks nor keys": func(s checked) {
		s.succeed("a", "k")
		s.begin(b, "", "begun")
		other := c
		other.Job = "other"
		s.begin(other, "k", "begun")
	},
	"a key is only text": func(s checked) {
		for _, key := range []string{"lock", "}:lock\r\n*", "\xff\x00"} {
			s.succeed("a", key)
			s.begin(b, key, "a")
		}
	},
	"a repeated call changes nothing": func(s checked) {
		s.begin(a, "k", "begun")
		s.succeed("a", "k")
		s.finish(a, "k", runs.Succeeded)
		s.history("a:succeeded")
	},
	"renewal keeps the lock past its lease": func(s checked) {
		s.begin(a, "", "begun")
		for range 6 {
			time.Sleep(limits.Lease / 5)
			s.renew(a, nil)
			s.renew(b, runs.ErrLeaseLost)
		}
		s.begin(b, "", "busy")
	},
	"a lapsed run is abandoned, and cannot free its successor's lock": func(s checked) {
		s.begin(a, "k", "begun")
		time.Sleep(limits.Lease * 11 / 10)
		s.history("a:abandoned")
		s.renew(a, runs.ErrLeaseLost)
		s.begin(b, "k", "begun")
		s.finish(a, "k", runs.Cancelled)
		s.begin(c, "", "busy")
		s.history("b:running a:cancelled")
	},
	"a key lapses": func(s checked) {
		s.succeed("a", "k")
		time.Sleep(limits.KeyTTL * 11 / 10)
		s.begin(b, "k", "begun")
	},
	"history and keys are bounded, and the oldest go first": func(s checked) {
		for i := range 7 {
			s.succeed(fmt.Sprint(i), fmt.Sprint("k", i))
		}
		s.history("6:succeeded 5:succeeded 4:succeeded")
		s.begin(a, "k2", "2")
		s.begin(a, "k1", "begun")
	},
	"a record comes back whole": func(s checked) {
		s.begin(a, "", "begun")
		want := a
		want.Outcome, want.DurationMs, want.Result = runs.Succeeded, 12, json.RawMessage(`{"n":9007199254740993,"in":"東京"}`)
		s.finish(want, "", runs.Succeeded)
		if got, err := s.Recent(s.t.Context(), "job"); err != nil || !reflect.DeepEqual(got, []runs.Run{want}) {
			s.t.Errorf("got %+v, %v", got, err)
		}
	},
}

func TestMemoryStore(t *testing.T) {
	for name, test := range storeSuite {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(checked{runs.NewMemory(limits), t}) })
		})
	}
}

func TestRedisStore(t *testing.T) {
	for name, test := range storeSuite {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(openRedis(t, redistest.New(t).URL(), limits))
		})
	}
}

func openRedis(t *testing.T, url string, limits runs.Limits) checked {
	t.Helper()
	store, err := runs.NewRedis(t.Context(), url, limits)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(store.Close)
	return checked{store, t}
}
