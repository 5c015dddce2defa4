package engine

import (
	"context"
	"errors"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
)

// leases holds the runs whose leases this replica renews.
type leases = runGroup[leasedRun]

type leasedRun struct {
	lease store.Lease
	// deadline gives up the lease shortly before it would expire. Each renewal postpones it.
	deadline *time.Timer
	// stop is called when the store says that the lease is gone.
	stop func()
}

// keepLease has a run's lease renewed until its job returns. It calls stopJob when
// the store says that the lease is gone, or when the store has been silent so long
// that it is about to be: the job must stop before another replica can start it.
func (e *Engine) keepLease(x *Execution, stopJob func()) {
	renewing, stopRenewing := context.WithCancel(x.working)
	defer stopRenewing()
	run := &leasedRun{
		lease:    store.Lease{Job: x.run.Job, RunID: x.run.ID},
		deadline: time.AfterFunc(e.safeTimeLeft(x.leased), stopJob),
		stop: func() {
			stopJob()
			stopRenewing()
		},
	}
	defer run.deadline.Stop()
	leave := e.leases.join(run, e.renewRegularly)
	defer leave()
	<-renewing.Done()
}

// safeTimeLeft returns how much longer a job may work on a lease that was asked
// for at that time. The last fifth of the lease is left for the job to stop in.
func (e *Engine) safeTimeLeft(asked time.Time) time.Duration {
	return e.store.Limits().Lease*4/5 - time.Since(asked)
}

// renewRegularly renews all leases together, every 2 s under the default lease.
// That must be more often than the 3 s for which other replicas wait before they
// close a run whose lease has expired.
func (e *Engine) renewRegularly(ctx context.Context) {
	interval := e.store.Limits().Lease * 2 / 15
	// After a failure, try again soon, so as not to miss the end of a failover.
	retryInterval := interval / 4
	pause := interval
	for wait.Sleep(ctx, pause) {
		asked := time.Now()
		pause = retryInterval
		if e.renewAll(ctx, e.leases.list(), asked) {
			pause = max(interval-time.Since(asked), retryInterval)
		}
	}
}

// renewAll renews the leases in one call. It reports false if any has to be tried again.
func (e *Engine) renewAll(ctx context.Context, runs []*leasedRun, asked time.Time) (done bool) {
	asking := make([]store.Lease, len(runs))
	for i, run := range runs {
		asking[i] = run.lease
	}
	done = true
	for i, err := range e.store.RenewLeases(ctx, asking) {
		switch {
		case err == nil:
			runs[i].deadline.Reset(e.safeTimeLeft(asked))
		case errors.Is(err, store.ErrLeaseLost):
			runs[i].stop()
		case errors.Is(err, store.ErrHeld):
			// The lease was not renewed, but nobody else could take the job either.
			runs[i].deadline.Reset(e.safeTimeLeft(asked))
			done = false
		default:
			done = false
		}
	}
	return done
}
