package storetest

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

var suite = []struct {
	name  string
	waits bool // for a lease to expire
	test  func(checked)
}{
	{name: "one run holds the lock until it finishes", test: func(s checked) {
		s.history("")
		s.begin("a", true, "k")
		s.begin("b", false)
		s.step(store.Note, s.run("a", store.TimedOut), true)
		s.history("a:timed_out")
		s.begin("b", false)
		s.step(store.Finish, s.run("a", store.Failed), true)
		s.begin("b", true, "k")
		s.history("b:running a:failed")
	}},
	{name: "one of many changes to one ledger is made, and no repeat", test: func(s checked) {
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
	}},
	{name: "any key that has succeeded stops a run", test: func(s checked) {
		s.succeed("a", "k", "j")
		s.begin("b", false, "new", "j")
		s.begin("b", true, "K")
		s.replays("k", "a")
	}},
	{name: "a run begins once", test: func(s checked) {
		s.succeed("a")
		s.begin("a", false)
		if !s.load(store.Query{RunID: "a"}).Began || s.load(store.Query{RunID: "b"}).Began {
			s.t.Error("the wrong run has begun")
		}
	}},
	{name: "a run that is undone leaves no trace, and may begin again", test: func(s checked) {
		s.succeed("z")
		s.begin("a", true)
		s.step(store.Undo, s.run("a", store.Cancelled), true)
		s.history("z:succeeded")
		s.succeed("a")
		s.history("a:succeeded z:succeeded")
	}},
	{name: "jobs share nothing, and many load at once", test: func(s checked) {
		var queries []store.Query
		for i := range 450 {
			queries = append(queries, store.Query{Job: fmt.Sprint(s.job, i), History: 1})
			if i%50 == 0 {
				s.withJob(queries[i].Job).succeed("a", "k")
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
	}},
	{name: "a key is only text", test: func(s checked) {
		for i, key := range []string{"lock", "}:lock\r\n*", "\xff\x00"} {
			s.succeed(fmt.Sprint(i), key)
			s.replays(key, fmt.Sprint(i))
		}
	}},
	{name: "renewal keeps the lock past its lease", waits: true, test: func(s checked) {
		s.begin("a", true)
		for range 6 {
			time.Sleep(shortLife / 5)
			s.renew("a", nil)
			s.renew("b", store.ErrLeaseLost)
		}
		s.begin("b", false)
	}},
	{name: "a run whose lease has expired is abandoned, and cannot free its successor's lock", waits: true, test: func(s checked) {
		s.succeed("z", "k")
		s.begin("a", true)
		time.Sleep(shortLife * 11 / 10)
		s.history("a:abandoned z:succeeded")
		if !s.kind.RenewsExpiredLeases {
			s.renew("a", store.ErrLeaseLost)
		}
		s.begin("b", true, "k") // the key has expired too
		s.renew("a", store.ErrLeaseLost)
		s.step(store.Finish, s.run("a", store.Cancelled), true)
		s.begin("c", false)
		s.history("b:running a:cancelled z:succeeded")
	}},
	{name: "history and keys are bounded, and the oldest go first", test: func(s checked) {
		for i := range 7 {
			s.succeed(fmt.Sprint(i), fmt.Sprint("k", i))
		}
		s.history("6:succeeded 5:succeeded 4:succeeded")
		s.replays("k2", "2")
		s.replays("k1", "")
	}},
	{name: "a record comes back whole, with its result on request", test: func(s checked) {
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
	}},
	{name: "leases are renewed together, each with its own result", test: func(s checked) {
		var leases []store.Lease
		for i := range 9 {
			job := fmt.Sprint(s.job, i)
			if i%3 != 0 {
				s.withJob(job).begin("a", true)
			}
			leases = append(leases, store.Lease{Job: job, RunID: "a"}, store.Lease{Job: job, RunID: "b"})
		}
		var renewed []string
		for i, err := range s.RenewLeases(s.t.Context(), leases) {
			if err == nil {
				renewed = append(renewed, strings.TrimPrefix(leases[i].Job, s.job)+leases[i].RunID)
			} else if !errors.Is(err, store.ErrLeaseLost) {
				s.t.Error(err)
			}
		}
		if got := strings.Join(renewed, " "); got != "1a 2a 4a 5a 7a 8a" {
			s.t.Errorf("these were renewed: %s", got)
		}
	}},
	{name: "a run that is undone after a newer one has begun keeps its record", test: func(s checked) {
		s.begin("a", true)
		s.step(store.Finish, s.run("a", store.Failed), true)
		s.begin("b", true)
		s.step(store.Undo, s.run("a", store.Cancelled), true)
		s.history("b:running a:cancelled")
	}},
	{name: "a run that has left the history is recorded anew", test: func(s checked) {
		s.succeed("z")
		s.step(store.Finish, s.run("a", store.Failed), true)
		s.history("a:failed z:succeeded")
	}},
	{name: "a key and a run's ID are read together, and not confused", test: func(s checked) {
		s.succeed("a", "k")
		if got := s.load(store.Query{RunID: "b", Keys: []string{"k", "j"}}); got.Began || len(got.Succeeded) != 1 {
			s.t.Errorf("got %+v", got)
		}
		s.succeed("c", "j")
		got := s.load(store.Query{RunID: "a", Keys: []string{"k", "j"}})
		if !got.Began || got.Succeeded["k"].ID != "a" || got.Succeeded["j"].ID != "c" {
			s.t.Errorf("got %+v", got)
		}
	}},
	{name: "a store's own clock tells the time", test: func(s checked) {
		clock, hasClock := s.Backend.(store.Clock)
		if hasClock == s.kind.UsesOurClock {
			s.t.Fatalf("it is %v that the store has a clock of its own", hasClock)
		}
		if !hasClock {
			return
		}
		earliest := time.Now().Add(-time.Millisecond) // the server is on this host, and may round
		now, err := clock.Now(s.t.Context())
		if err != nil || now.Before(earliest) || time.Until(now) > time.Millisecond {
			s.t.Errorf("at %v, got %v and %v", earliest, now, err)
		}
	}},
}
