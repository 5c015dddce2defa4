package engine

import (
	"context"
	"log/slog"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// storedRun returns the latest run of the job "job0".
func (r busyReplica) storedRun(t *testing.T) store.Run {
	t.Helper()
	snapshots, err := r.slow.Backend.Load(t.Context(), store.Query{Job: "job0", History: 1})
	if err != nil {
		t.Fatal(err)
	}
	return snapshots[0].History[0]
}

func TestAllRunsCheckInWithOneReadAndOnlyTheCancelledOneStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startBusyReplica(t, 50, 15*time.Second, 0, workFor(21*time.Second))
		r.slow.loads.Store(0)
		time.Sleep(11 * time.Second)
		if loads, notes := r.slow.loads.Load(), r.slow.notes.Load(); loads != 5 || notes != 0 {
			t.Errorf("got %d reads and %d writes, want a read every 2 s", loads, notes)
		}
		if err := r.Cancel(t.Context(), r.jobs[0], "mch_op"); err != nil {
			t.Fatal(err)
		}
		wantEnding(t, r.runs[0], store.Cancelled, 12*time.Second)
		for _, x := range r.runs[1:] {
			wantEnding(t, x, store.Succeeded, 21*time.Second)
		}
	})
}

func TestProgressIsStoredOnceAndTriedAgainUntilItIs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startBusyReplica(t, 1, 15*time.Second, 0, workFor(time.Minute))
		r.runs[0].SetProgress("half way")
		for _, obstacle := range []*atomic.Bool{&r.slow.loadsFail, &r.slow.refusesNotes} {
			obstacle.Store(true)
			time.Sleep(2100 * time.Millisecond)
			obstacle.Store(false)
		}
		if got := r.storedRun(t).Progress; got != "" {
			t.Errorf("got %q already", got)
		}
		r.slow.notes.Store(0)
		time.Sleep(10 * time.Second)
		if got, notes := r.storedRun(t).Progress, r.slow.notes.Load(); got != "half way" || notes != 1 {
			t.Errorf("got %q after %d writes", got, notes)
		}
	})
}

func TestProgressDoesNotShowAStuckRunAsRunningAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startBusyReplica(t, 1, 15*time.Second, 0, func(context.Context) error {
			time.Sleep(time.Minute)
			return nil
		})
		if err := r.Cancel(t.Context(), r.jobs[0], "mch_op"); err != nil {
			t.Fatal(err)
		}
		<-r.runs[0].Answered()
		r.runs[0].SetProgress("still going")
		time.Sleep(10 * time.Second)
		if got := r.storedRun(t); got.Outcome != store.Cancelled {
			t.Errorf("got %+v", got)
		}
	})
}

func TestARunThatWasTakenOverStoresNoProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startBusyReplica(t, 1, 15*time.Second, 0, workFor(time.Minute))
		r.slow.renewalError.Store(new(store.ErrHeld)) // so the lease expires, and the run goes on
		time.Sleep(16 * time.Second)
		job := &Job{Name: "job0", Timeout: time.Hour, Run: func(ctx context.Context, _ store.Run) (any, error) { return nil, workFor(time.Minute)(ctx) }}
		other, err := Start(t.Context(), []*Job{job}, r.slow.Backend, slog.New(slog.DiscardHandler))
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = other.Shutdown(t.Context()) }()
		if decision, err := other.Begin(t.Context(), RunRequest{Job: job, Machine: "mch_a", RunID: "run_other"}); decision.Execution == nil {
			t.Fatalf("got %+v and %v", decision, err)
		}
		r.runs[0].SetProgress("still going")
		time.Sleep(10 * time.Second)
		if notes := r.slow.notes.Load(); notes != 0 {
			t.Errorf("got %d writes", notes)
		}
	})
}
