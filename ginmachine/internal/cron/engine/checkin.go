package engine

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
)

// checkIns holds the runs that this replica checks in for. A check-in looks for
// an operator's cancellation, and stores the run's progress if that has changed.
type checkIns = runGroup[checkedRun]

type checkedRun struct {
	*Execution
	cancel         func()
	storedProgress atomic.Value // a string, once any has been stored
}

// checkIn includes a run in the replica's check-ins until its job returns. It
// calls cancel if an operator asks for that.
func (e *Engine) checkIn(x *Execution, cancel func()) {
	leave := e.checkIns.join(&checkedRun{Execution: x, cancel: cancel}, e.checkInRegularly)
	defer leave()
	<-x.working.Done()
}

// checkInRegularly checks in every 2 s under the default lease, so that a
// cancellation and a run's progress each arrive within 5 s.
func (e *Engine) checkInRegularly(ctx context.Context) {
	interval := e.store.Limits().Lease * 2 / 15
	pause := interval
	for wait.Sleep(ctx, pause) {
		began := time.Now()
		e.checkInAll(ctx, e.checkIns.list())
		// A write of progress locks its job's row. However slow the store is, leave
		// a gap in which the leases on those rows can be renewed.
		pause = max(interval-time.Since(began), interval/2)
	}
}

// checkInAll reads the jobs of all the runs at once. It makes the writes of
// progress concurrently, which lets the store send them together. Whatever
// fails is logged by load or commit, and tried again at the next check-in.
func (e *Engine) checkInAll(ctx context.Context, runs []*checkedRun) {
	jobs := make([]*Job, len(runs))
	for i, run := range runs {
		jobs[i] = run.job
	}
	states, err := e.load(ctx, store.Query{}, jobs...)
	if err != nil {
		return
	}
	var writes sync.WaitGroup
	for i, run := range runs {
		s := states[i]
		if !s.ledger.IsOpen(run.token) {
			continue
		}
		if s.ledger.Open.CancelledBy != "" {
			run.cancel()
		}
		// A run that ignores its context has its outcome stored while it still
		// works. A write of progress would show it as running again.
		if s.ledger.Open.StuckAs == "" {
			writes.Go(func() { e.storeProgress(ctx, s, run) })
		}
	}
	writes.Wait()
}

func (e *Engine) storeProgress(ctx context.Context, s *jobState, checked *checkedRun) {
	run := checked.run
	run.Progress = checked.latestProgress()
	if stored, _ := checked.storedProgress.Load().(string); run.Progress == stored {
		return
	}
	if made, _ := e.commit(ctx, s, store.Change{Step: store.Note, Run: run}); made {
		checked.storedProgress.Store(run.Progress)
	}
}
