// Package storetest holds the one suite that every store must pass.
package storetest

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// Limits are as short as a busy host allows, since a server has a clock of its own.
var Limits = store.Limits{Lease: 3 * time.Second, RunIDTTL: 3 * time.Second, KeyTTL: 3 * time.Second, Keys: 5, History: 3}

// checked is one job in a Backend, with methods that state what they expect.
type checked struct {
	store.Backend
	t   *testing.T
	job string
}

func (s checked) run(id string, outcome store.Outcome) store.Run {
	return store.Run{ID: id, Job: s.job, MachineID: "mch_a", StartedAt: time.Unix(1, 5).UTC(), Outcome: outcome}
}

func (s checked) load(q store.Query) store.Snapshot {
	s.t.Helper()
	q.Job = s.job
	snapshots, err := s.Load(s.t.Context(), q)
	if err != nil {
		s.t.Fatal(err)
	}
	return snapshots[0]
}

func (s checked) step(step store.Step, run store.Run, want bool, keys ...string) {
	s.t.Helper()
	c := store.Change{Job: s.job, Was: s.load(store.Query{}).Ledger, Ledger: rand.Text(), Step: step, Run: run, Keys: keys}
	if made, err := s.Commit(s.t.Context(), c); err != nil || made != want || (s.load(store.Query{}).Ledger == c.Ledger) != want {
		s.t.Fatalf("%s of %s: got %v, %v", step, run.ID, made, err)
	}
}

func (s checked) begin(id string, want bool, keys ...string) {
	s.t.Helper()
	s.step(store.Begin, s.run(id, store.Running), want, keys...)
}

func (s checked) succeed(id string, keys ...string) {
	s.t.Helper()
	s.begin(id, true, keys...)
	s.step(store.Finish, s.run(id, store.Succeeded), true, keys...)
}

func (s checked) renew(id string, want error) {
	s.t.Helper()
	if err := s.RenewLeases(s.t.Context(), []store.Lease{{Job: s.job, RunID: id}})[0]; !errors.Is(err, want) {
		s.t.Fatalf("renewing %s: got %v, want %v", id, err, want)
	}
}

func (s checked) replays(key, want string) {
	s.t.Helper()
	if got := s.load(store.Query{Keys: []string{"other", key}}).Succeeded[key].ID; got != want {
		s.t.Fatalf("the key %q replays %q, want %q", key, got, want)
	}
}

func (s checked) history(want string) {
	s.t.Helper()
	snapshot := s.load(store.Query{History: 10})
	var got []string
	for _, run := range snapshot.History {
		got = append(got, run.ID+":"+string(run.SeenWith(snapshot.Owner).Outcome))
	}
	if strings.Join(got, " ") != want {
		s.t.Fatalf("got history %q, want %q", got, want)
	}
}

var suite = map[string]func(checked){
	"one run holds the lock until it finishes": func(s checked) {
		s.history("")
		s.begin("a", true, "k")
		s.begin("b", false)
		s.step(store.Note, s.run("a", store.TimedOut), true)
		s.history("a:timed_out")
		s.begin("b", false)
		s.step(store.Finish, s.run("a", store.Failed), true)
		s.begin("b", true, "k")
		s.history("b:running a:failed")
	},
	"one of many changes to one ledger is made, and no repeat": func(s checked) {
		var made atomic.Int32
		var wg sync.WaitGroup
		for i := range 50 {
			wg.Go(func() {
				if ok, _ := s.Commit(s.t.Context(), store.Change{Job: s.job, Ledger: fmt.Sprint(i % 10)}); ok {
					made.Add(1)
				}
			})
		}
		wg.Wait()
		if made.Load() != 1 {
			s.t.Errorf("%d were made", made.Load())
		}
		s.history("")
	},
	"any key that has succeeded stops a run": func(s checked) {
		s.succeed("a", "k", "j")
		s.begin("b", false, "new", "j")
		s.begin("b", true, "K")
		s.replays("k", "a")
	},
	"a run begins once": func(s checked) {
		s.succeed("a")
		s.begin("a", false)
		if !s.load(store.Query{RunID: "a"}).Began || s.load(store.Query{RunID: "b"}).Began {
			s.t.Error("the wrong run has begun")
		}
	},
	"a run that is undone leaves no trace, and may begin again": func(s checked) {
		s.succeed("z")
		s.begin("a", true)
		s.step(store.Undo, s.run("a", store.Cancelled), true)
		s.history("z:succeeded")
		s.succeed("a")
		s.history("a:succeeded z:succeeded")
	},
	"jobs share nothing, and many load at once": func(s checked) {
		var queries []store.Query
		for i := range 450 {
			queries = append(queries, store.Query{Job: fmt.Sprint(s.job, i), History: 1})
			if i%50 == 0 {
				other := checked{s.Backend, s.t, queries[i].Job}
				other.succeed("a", "k")
			}
		}
		snapshots, err := s.Load(s.t.Context(), queries...)
		if err = errors.Join(err, s.Ready(s.t.Context(), []string{"a", "b", "c", "d"})); err != nil || len(snapshots) != 450 {
			s.t.Fatal(err)
		}
		for i, got := range snapshots {
			if (len(got.History) == 1 && got.History[0].Job == queries[i].Job) != (i%50 == 0) {
				s.t.Errorf("job %d has %+v", i, got)
			}
		}
	},
	"a key is only text": func(s checked) {
		for i, key := range []string{"lock", "}:lock\r\n*", "\xff\x00"} {
			s.succeed(fmt.Sprint(i), key)
			s.replays(key, fmt.Sprint(i))
		}
	},
	"renewal keeps the lock past its lease": func(s checked) {
		s.begin("a", true)
		for range 6 {
			time.Sleep(Limits.Lease / 5)
			s.renew("a", nil)
			s.renew("b", store.ErrLeaseLost)
		}
		s.begin("b", false)
	},
	"a lapsed run is abandoned, and cannot free its successor's lock": func(s checked) {
		s.succeed("z", "k")
		s.begin("a", true)
		time.Sleep(Limits.Lease * 11 / 10)
		s.history("a:abandoned z:succeeded")
		s.begin("b", true, "k") // the key has lapsed too
		s.renew("a", store.ErrLeaseLost)
		s.step(store.Finish, s.run("a", store.Cancelled), true)
		s.begin("c", false)
		s.history("b:running a:cancelled z:succeeded")
	},
	"history and keys are bounded, and the oldest go first": func(s checked) {
		for i := range 7 {
			s.succeed(fmt.Sprint(i), fmt.Sprint("k", i))
		}
		s.history("6:succeeded 5:succeeded 4:succeeded")
		s.replays("k2", "2")
		s.replays("k1", "")
	},
	"a record comes back whole, with its result on request": func(s checked) {
		s.begin("a", true)
		want := s.run("a", store.Succeeded)
		want.Tick, want.Attempt, want.DurationMs, want.Reason = want.StartedAt, 2, 12, `,"result":`
		want.Result = json.RawMessage(`{"n":9007199254740993,"result":"東京"}`)
		s.step(store.Finish, want, true)
		for results, want := range map[bool]store.Run{true: want, false: want.WithoutResult()} {
			if got := s.load(store.Query{History: 1, Results: results}).History; !reflect.DeepEqual(got, []store.Run{want}) {
				s.t.Errorf("got %+v", got)
			}
		}
	},
}

// Run gives each test an empty store with the Limits.
func Run(t *testing.T, open func(*testing.T) store.Backend) {
	n := 0
	for name, test := range suite {
		n++
		job := fmt.Sprint("job", n%3)
		t.Run(name, func(t *testing.T) { test(checked{open(t), t, job}) })
	}
}

// RunOnFakeClock is Run for a store that goes by this process's clock.
func RunOnFakeClock(t *testing.T, open func(*testing.T) store.Backend) {
	for name, test := range suite {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(checked{open(t), t, "job"}) })
		})
	}
}
