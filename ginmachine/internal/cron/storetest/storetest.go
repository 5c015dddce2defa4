// Package storetest holds the one suite that every store must pass.
package storetest

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// Store describes a kind of store to [Run].
type Store struct {
	// Open returns an empty store with those limits.
	Open func(*testing.T, store.Limits) store.Backend
	// UsesOurClock is true for a store that reads this process's clock. Its tests run on a fake one.
	UsesOurClock bool
	// RenewsExpiredLeases is true for a store in which a run keeps an expired lease until another write takes it.
	RenewsExpiredLeases bool
}

// Run runs the suite as parallel subtests.
func Run(t *testing.T, kind Store) {
	for i, tc := range suite {
		t.Run(tc.name, func(t *testing.T) {
			t.Parallel()
			// Nothing expires unless the test waits for it, however busy the host is.
			life := time.Hour
			if tc.waits {
				life = shortLife
			}
			limits := store.Limits{Lease: life, RunIDTTL: life, KeyTTL: life, Keys: 5, History: 3}
			job := fmt.Sprint("job", i%3) // different names reach different nodes of a Redis Cluster
			run := func(t *testing.T) { tc.test(checked{Backend: kind.Open(t, limits), kind: kind, t: t, job: job}) }
			if kind.UsesOurClock {
				synctest.Test(t, run)
			} else {
				run(t)
			}
		})
	}
}

// shortLife is as short as a busy host allows, since a test has to wait it out on a server's real clock.
const shortLife = 3 * time.Second

// checked is one job in a Backend. Each of its methods fails the test on an unexpected result.
type checked struct {
	store.Backend
	kind Store
	t    *testing.T
	job  string
}

func (s checked) withJob(job string) checked {
	s.job = job
	return s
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
