package engine

import (
	"errors"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
)

// leases holds the runs whose leases this replica renews.
type leases struct{}

// keepLease renews a run's lease while it works. It calls lost when the store
// says that the lease is gone, or when the store has been silent so long that
// it is about to be: the job must stop before another replica can start it.
func (e *Engine) keepLease(x *Execution, lost func()) {
	step := e.store.Limits().Lease / 5
	safeFor := e.store.Limits().Lease - step
	deadline := time.AfterFunc(safeFor-time.Since(x.leased), lost)
	defer deadline.Stop()
	pause := step
	for wait.Sleep(x.working, pause) {
		asked := time.Now()
		err := e.store.Renew(x.working, x.run.Job, x.run.ID)
		switch {
		case x.working.Err() != nil: // the job ended meanwhile, and may have freed the lock
			return
		case err == nil:
			deadline.Reset(safeFor - time.Since(asked))
			pause = step
		case errors.Is(err, store.ErrHeld):
			deadline.Reset(safeFor - time.Since(asked))
			pause = retryRecord
		case errors.Is(err, store.ErrLeaseLost):
			lost()
			return
		default:
			pause = retryRecord // so as not to miss a failover's end
		}
	}
}
