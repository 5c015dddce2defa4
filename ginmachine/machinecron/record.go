package machinecron

import (
	"context"
	"errors"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/internal/store"
)

var errStuck = errors.New("it has not stopped, and keeps its lock until it does")

// keepLease renews a run's lease while it works. It calls lost when the store
// says that the lease is gone, or when the store has been silent so long that
// it is about to be: the job must stop before another replica can start it.
func (s *Server) keepLease(e *execution, lost func()) {
	step := store.DefaultLimits.Lease / 5
	safeFor := store.DefaultLimits.Lease - step
	deadline := time.AfterFunc(safeFor-time.Since(e.began), lost)
	defer deadline.Stop()
	for sleep(e.working, step) {
		asked := time.Now()
		switch err := s.store.Renew(e.working, e.run.Job, e.run.ID); {
		case e.working.Err() != nil: // the job ended meanwhile, and may have freed the lock
			return
		case err == nil:
			deadline.Reset(safeFor - time.Since(asked))
		case errors.Is(err, store.ErrLeaseLost):
			lost()
			return
		}
	}
}

// reportStuck shows a job that ignores its context as failed. Go cannot kill
// it, and freeing its lock would let it overlap itself.
func (s *Server) reportStuck(e *execution, stoppedBy error) {
	run := s.conclude(e, errStuck, stoppedBy)
	defer e.answer(run, time.Time{})
	if err := s.update(s.recording, e.job, &store.Query{}, func(v *view) store.Change {
		if v.ledger.Holds(e.token) {
			v.ledger.Open.Outcome = run.Outcome
		}
		return store.Change{Step: store.Note, Run: run}
	}); err != nil {
		s.storeFailed(err)
	}
}

// record stores how a run ended, which frees its lock. It outlasts any outage
// of the store, since a success that goes unrecorded is run again.
func (s *Server) record(e *execution, run store.Run) {
	change := store.Change{Step: store.Finish, Run: run}
	if len(run.Result) > maxStoredResult {
		change.Run = run.WithoutResult()
	}
	if run.Outcome == store.Succeeded {
		change.Keys = keysOf(run.Job, e.key, run.Tick)
	}
	for ended := time.Now(); ; {
		var dueAt time.Time
		err := s.update(context.Background(), e.job, &store.Query{}, func(v *view) store.Change {
			v.ledger.End(e.token, run)
			dueAt = v.ledger.DueAt()
			return change
		})
		if err == nil {
			e.answer(run, dueAt)
			return
		}
		s.storeFailed(err)
		lastTry := !sleep(s.recording, retryRecord)
		if lastTry || time.Since(ended) >= store.DefaultLimits.Lease {
			e.answer(run, time.Time{}) // the truth, so the caller has no reason to run the job again
		}
		if lastTry {
			s.log.Error("cannot record the run; it will show as abandoned", "job", run.Job, "run", run.ID, "outcome", run.Outcome, "cause", err.Error())
			return
		}
	}
}
