package engine

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// slowStore is a memory store that answers one call at a time, each after a delay.
type slowStore struct {
	store.Backend
	delay time.Duration
	turn  chan struct{}

	renewals, loads, notes atomic.Int32
	// renewalError, if set, replaces the renewal of the job "job0".
	renewalError atomic.Pointer[error]
	loadsFail    atomic.Bool
	refusesNotes atomic.Bool
}

func (s *slowStore) await() {
	s.turn <- struct{}{}
	time.Sleep(s.delay)
	<-s.turn
}

func (s *slowStore) RenewLeases(ctx context.Context, leases []store.Lease) []error {
	s.renewals.Add(1)
	s.await()
	results := make([]error, len(leases))
	for i, lease := range leases {
		if failure := s.renewalError.Load(); failure != nil && lease.Job == "job0" {
			results[i] = *failure
		} else {
			results[i] = s.Backend.RenewLeases(ctx, leases[i:i+1])[0]
		}
	}
	return results
}

func (s *slowStore) Load(ctx context.Context, queries ...store.Query) ([]store.Snapshot, error) {
	s.loads.Add(1)
	if s.loadsFail.Load() {
		return nil, errors.New("the store is down")
	}
	return s.Backend.Load(ctx, queries...)
}

func (s *slowStore) Commit(ctx context.Context, c store.Change) (bool, error) {
	if c.Step == store.Note {
		s.notes.Add(1)
		if s.refusesNotes.Load() {
			return false, nil
		}
	}
	return s.Backend.Commit(ctx, c)
}

// busyReplica is an Engine on which the jobs job0, job1 and so on are running.
type busyReplica struct {
	*Engine
	slow *slowStore
	runs []*Execution
}

// startBusyReplica starts a run of each of n jobs, which all do the same work.
func startBusyReplica(t *testing.T, n int, lease, delay time.Duration, work func(context.Context) error) busyReplica {
	t.Helper()
	limits := store.DefaultLimits
	limits.Lease = lease
	r := busyReplica{slow: &slowStore{Backend: store.NewMemory(limits), delay: delay, turn: make(chan struct{}, 1)}}
	jobs := make([]*Job, n)
	for i := range jobs {
		jobs[i] = &Job{Name: fmt.Sprint("job", i), Timeout: time.Hour, Run: func(ctx context.Context, _ store.Run) (any, error) { return nil, work(ctx) }}
	}
	var err error
	r.Engine, err = Start(t.Context(), jobs, r.slow, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = r.Shutdown(context.Background())
		time.Sleep(delay) // for a renewal that is on its way
	})
	for _, j := range jobs {
		decision, err := r.Begin(context.Background(), RunRequest{Job: j, Machine: "mch_a", RunID: "run_" + j.Name})
		if decision.Execution == nil {
			t.Fatalf("got %+v and %v", decision, err)
		}
		r.runs = append(r.runs, decision.Execution)
	}
	return r
}

// workFor is work that takes a while, and stops when it is told to.
func workFor(d time.Duration) func(context.Context) error {
	return func(ctx context.Context) error {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
		return ctx.Err()
	}
}

func wantEnding(t *testing.T, x *Execution, outcome store.Outcome, after time.Duration) {
	t.Helper()
	if run := (<-x.Answered()).Run; run.Outcome != outcome || run.Duration() != after {
		t.Errorf("%s is %s after %s, want %s after %s", run.Job, run.Outcome, run.Duration(), outcome, after)
	}
}

func TestASlowStoreCancelsNoneOfManyRuns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startBusyReplica(t, 200, 15*time.Second, 200*time.Millisecond, workFor(21*time.Second))
		for _, x := range r.runs {
			wantEnding(t, x, store.Succeeded, 21*time.Second)
		}
		time.Sleep(time.Minute) // with no run left, nothing more is renewed
		if got := r.slow.renewals.Load(); got != 10 {
			t.Errorf("got %d calls, want one every 2 s", got)
		}
	})
}

func TestAFailedRenewalAffectsOnlyItsOwnRun(t *testing.T) {
	const lease, length = 15 * time.Second, 14100 * time.Millisecond
	errDown := errors.New("the store is down")
	for _, tc := range []struct {
		name     string
		lease    time.Duration
		failure  error
		outcome  store.Outcome
		after    time.Duration
		renewals int32
	}{
		{name: "a lost lease cancels the run at once", lease: lease, failure: store.ErrLeaseLost, outcome: store.Cancelled, after: 2 * time.Second, renewals: 7},
		{name: "silence cancels it before the lease ends", lease: lease, failure: errDown, outcome: store.Cancelled, after: 12 * time.Second},
		{name: "a store that holds everyone up does not", lease: lease, failure: store.ErrHeld, outcome: store.Succeeded, after: length, renewals: 25},
		{name: "a shorter lease is found lost sooner", lease: lease / 10, failure: store.ErrLeaseLost, outcome: store.Cancelled, after: 200 * time.Millisecond},
		{name: "a shorter lease is given up sooner", lease: lease / 10, failure: errDown, outcome: store.Cancelled, after: 1200 * time.Millisecond},
	} {
		t.Run(tc.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := startBusyReplica(t, 2, tc.lease, 0, workFor(length))
				r.slow.renewalError.Store(&tc.failure)
				wantEnding(t, r.runs[0], tc.outcome, tc.after)
				wantEnding(t, r.runs[1], store.Succeeded, length)
				if got := r.slow.renewals.Load(); tc.renewals != 0 && got != tc.renewals {
					t.Errorf("got %d calls, want %d", got, tc.renewals)
				}
			})
		})
	}
}

func TestARunOutlastsAnOutageThatEndsJustInTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startBusyReplica(t, 1, 15*time.Second, 0, workFor(time.Minute))
		r.slow.renewalError.Store(new(errors.New("the store is down")))
		time.Sleep(11400 * time.Millisecond)
		r.slow.renewalError.Store(nil)
		wantEnding(t, r.runs[0], store.Succeeded, time.Minute)
	})
}

func TestLeasesAreRenewedAgainAfterAllRunsHaveEnded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startBusyReplica(t, 1, 15*time.Second, 0, workFor(time.Minute))
		wantEnding(t, r.runs[0], store.Succeeded, time.Minute)
		synctest.Wait()
		decision, err := r.Begin(context.Background(), RunRequest{Job: r.jobs[0], Machine: "mch_a", RunID: "run_next"})
		if err != nil {
			t.Fatal(err)
		}
		wantEnding(t, decision.Execution, store.Succeeded, time.Minute)
	})
}
