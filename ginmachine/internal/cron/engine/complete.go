package engine

import (
	"context"
	"errors"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// Complete has the store record the run's success, with a statement in the job's own
// transaction. From now on, the run has succeeded if and only if that commits.
func (x *Execution) Complete(ctx context.Context, exec func(context.Context, string) error) error {
	completer, ok := x.store.(store.Completer)
	if !ok {
		return errors.New("it needs a store in the job's own database, and this run's is on another: set CRON_STORE_URL to that database, or Config.Store")
	}
	return completer.Complete(ctx, store.Completion{Job: x.job.Name, Token: x.token, Repeated: x.calledComplete.Swap(true), Exec: exec})
}

// judge returns how a run counts. For a run that has called Complete, that depends
// only on whether its transaction has committed, whatever its job has returned.
//
// While the run is open, the store says that. A replica that closes the run copies
// it into the ledger. If a replica of 30d7acd has then dropped it, judge reports false.
func (x *Execution) judge(s *jobState, end ending) (_ ending, known bool) {
	if !x.calledComplete.Load() {
		return end, true
	}
	if s.ledger.IsOpen(x.token) {
		return end.withCompletion(s.Completed != nil), true
	}
	closed, known := s.ledger.ExpiredRun(x.token)
	return end.withCompletion(closed.Completed), known
}

// withCompletion corrects an ending that disagrees with the fate of the run's transaction.
func (end ending) withCompletion(committed bool) ending {
	returnedNil := end.run.Outcome == store.Succeeded
	switch {
	case committed && !returnedNil:
		end.run.Outcome = store.Succeeded
		end.run.Reason = "after its commit: " + end.run.Reason
		end.run.Final = false
		end.advice = ledger.Advice{}
	case returnedNil && !committed:
		end.cause = "the job called Complete and returned nil, but the store has no such commit: it was rolled back, or lost in a failover"
		end.run.Outcome = store.Failed
		end.run.Reason = end.cause
		end.run.Result = nil
	}
	return end
}
