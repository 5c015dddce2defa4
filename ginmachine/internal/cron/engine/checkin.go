package engine

import (
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
)

// checkInEvery keeps a cancellation and a run's progress within 5 s.
const checkInEvery = 2 * time.Second

// checkIns holds the runs that this replica checks in for.
type checkIns struct{}

// checkIn stores a run's progress while it works, and calls cancel if an operator asks for that.
func (e *Engine) checkIn(x *Execution, cancel func()) {
	shown := x.run
	for wait.Sleep(x.working, checkInEvery) {
		run := x.run
		run.Progress = x.latestProgress()
		cancelled, err := update(x.working, e, x.job, store.Query{}, func(s *jobState) (bool, store.Change) {
			if !s.ledger.Holds(x.token) {
				s.discard = true
				return false, store.Change{}
			}
			s.discard = run.Progress == shown.Progress || s.ledger.Open.Outcome != ""
			return s.ledger.Open.CancelledBy != "", store.Change{Step: store.Note, Run: run}
		})
		if cancelled {
			cancel()
		}
		if err == nil {
			shown = run
		}
	}
}
