package engine

import (
	"slices"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// Store returns the store that the run is on.
func (x *Execution) Store() store.Backend { return x.store }

// Completing returns what a transaction needs to complete the run. From now on,
// only the store can tell whether the run has failed.
func (x *Execution) Completing() (job, token string, repeated bool) {
	return x.job.Name, x.token, x.mayHaveCompleted.Swap(true)
}

// endQuery asks for what withCompletion needs.
func (x *Execution) endQuery(run store.Run) store.Query {
	if x.inDoubt(run) {
		return store.Query{History: store.DefaultLimits.History}
	}
	return store.Query{}
}

func (x *Execution) inDoubt(run store.Run) bool {
	return run.Outcome != store.Succeeded && x.mayHaveCompleted.Load()
}

// withCompletion makes a success of a run whose transaction has committed.
func (x *Execution) withCompletion(s *jobState, run store.Run) store.Run {
	completed := s.Completed != nil && s.Completed.ID == run.ID
	recordedByAnother := slices.ContainsFunc(s.History, func(r store.Run) bool { return r.ID == run.ID && r.Outcome == store.Succeeded })
	if x.inDoubt(run) && (completed || recordedByAnother) {
		run.Outcome = store.Succeeded
		run.Reason = ""
		run.Final = false
	}
	return run
}

// finishCompleted ends a run that has completed, and whose replica has gone
// without reporting. It leaves the change that would store that.
func (s *jobState) finishCompleted() {
	claim := s.ledger.Open
	if s.Completed == nil || claim == nil || s.Owner != "" {
		return
	}
	run := *s.Completed
	s.ledger.End(claim.Token, run, ledger.Advice{})
	s.ledger.News.Completed = claim
	s.unreported = &store.Change{Step: store.Finish, Run: run, Keys: wire.KeysOf(run.Job, "", run.Tick), KeyDigest: claim.KeyDigest}
	if i := slices.IndexFunc(s.History, func(r store.Run) bool { return r.ID == run.ID }); i >= 0 {
		s.History[i] = run
	}
}
