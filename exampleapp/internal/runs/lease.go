package runs

import (
	"context"
	"errors"
	"time"
)

// keepLease renews run's lease until ctx ends. It calls lost when the store says
// that the lease is gone, or when the store has been silent so long that it is
// about to be: the job must stop before another replica can start it.
func (r *Runner) keepLease(ctx context.Context, run Run, granted time.Time, lost func()) {
	step := r.lease / 5
	safeFor := r.lease - step
	deadline := time.AfterFunc(safeFor-time.Since(granted), lost)
	defer deadline.Stop()
	for {
		select {
		case <-time.After(step):
		case <-ctx.Done():
			return
		}
		asked := time.Now()
		switch err := r.store.Renew(ctx, run); {
		case ctx.Err() != nil: // the job ended meanwhile, and may have freed the lock
			return
		case err == nil:
			deadline.Reset(safeFor - time.Since(asked))
		case errors.Is(err, ErrLeaseLost):
			lost()
			return
		}
	}
}

// finish records a run, and waits out a short outage of the store to do so.
func (r *Runner) finish(run Run, key string) error {
	giveUp := time.Now().Add(r.lease)
	for {
		err := r.store.Finish(context.Background(), run, key)
		if err == nil || time.Now().After(giveUp) {
			return err
		}
		time.Sleep(r.lease / 30)
	}
}
