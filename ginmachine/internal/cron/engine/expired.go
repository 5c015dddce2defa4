package engine

import (
	"context"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// leaseExpired reports whether the ledger has an open run that no longer holds the lock.
func (s *jobState) leaseExpired() bool { return s.ledger.Open != nil && s.ledger.Open.RunID != s.Owner }

// closeExpiredRun closes the run that was open in that state, unless its replica shows a sign of life.
//
// A lease also expires when the store is down, or when a long write has locked
// SQLite. The run's replica is then alive, and trying to renew or to report. So it
// gets a grace period of 3 s, which starts only once the store takes writes again.
func (e *Engine) closeExpiredRun(ctx context.Context, expired *jobState) error {
	j := expired.job
	if err := e.store.Ready(ctx, []string{j.Name}); err != nil {
		return e.logFailure(err)
	}
	if !wait.Sleep(e.accepting, e.store.Limits().Lease/5) {
		return ErrShutdown
	}
	return e.update(ctx, j, store.Query{}, func(s *jobState) (store.Change, error) {
		if !s.ledger.IsOpen(expired.loadedToken) || !s.leaseExpired() {
			return store.Change{}, nil
		}
		return s.closeOpenRun(), nil
	})
}

// closeOpenRun ends a run that has not reported. It has succeeded if its
// transaction has committed, and is otherwise abandoned.
func (s *jobState) closeOpenRun() store.Change {
	if s.Completed == nil {
		s.ledger.Abandon()
		return store.Change{}
	}
	run := *s.Completed
	change := store.Change{Step: store.Finish, Run: run, Keys: wire.KeysOf(run.Job, "", run.Tick), KeyDigest: s.ledger.Open.KeyDigest}
	s.ledger.CloseCompleted(run)
	return change
}
