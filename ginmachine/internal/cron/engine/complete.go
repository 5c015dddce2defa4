package engine

import (
	"context"
	"errors"
	"slices"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// Complete has the store mark the run's fence, with a statement in the job's own
// transaction. From now on, only the fence says whether the run has succeeded.
func (x *Execution) Complete(ctx context.Context, exec func(context.Context, string) error) error {
	completer, ok := x.store.(store.Completer)
	if !ok {
		return errors.New("it needs a store in the job's own database, and this run's is on another: set CRON_STORE_URL to that database, or Config.Store")
	}
	return completer.Complete(ctx, store.Completion{Job: x.job.Name, Token: x.token, Repeated: x.fenced.Swap(true), Exec: exec})
}

// endQuery asks for what byFence needs.
func (x *Execution) endQuery() store.Query {
	if x.fenced.Load() {
		return store.Query{History: x.store.Limits().History}
	}
	return store.Query{}
}

// hasCompleted reads the fence. Whoever closes a claim moves the fence on, and
// first copies its word into the run's record.
func (x *Execution) hasCompleted(s *jobState) bool {
	if s.ledger.Holds(x.token) {
		return s.Completed != nil
	}
	return slices.ContainsFunc(s.History, func(r store.Run) bool { return r.ID == x.run.ID && r.Outcome == store.Succeeded })
}

// byFence gives a run that has called Complete the fence's outcome, whatever its job has returned.
func (x *Execution) byFence(s *jobState, end ending) ending {
	if !x.fenced.Load() {
		return end
	}
	completed, returnedNil := x.hasCompleted(s), end.run.Outcome == store.Succeeded
	switch {
	case completed && !returnedNil:
		end.run.Outcome = store.Succeeded
		end.run.Reason = "after its commit: " + end.run.Reason
		end.run.Final = false
		end.advice = ledger.Advice{}
	case returnedNil && !completed:
		end.cause = "the job called Complete and returned nil, but the store has no such commit: it was rolled back, or lost in a failover"
		end.run.Outcome = store.Failed
		end.run.Reason = end.cause
		end.run.Result = nil
	}
	return end
}
