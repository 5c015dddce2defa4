package engine

import (
	"context"
	"errors"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

var errStuck = errors.New("it has not stopped, and keeps its lock until it does")

// reportStuck shows a job that ignores its context as failed. Go cannot kill
// it, and freeing its lock would let it overlap itself.
func (e *Engine) reportStuck(x *Execution, stoppedBy error) {
	end := x.conclude(errStuck, stoppedBy)
	judged, err := update(e.recording, e, x.job, x.endQuery(), func(s *jobState) (ending, store.Change) {
		judged := x.byFence(s, end)
		if s.ledger.Holds(x.token) {
			s.ledger.Open.Outcome = judged.run.Outcome
		}
		return judged, store.Change{Step: store.Note, Run: judged.run}
	})
	if err != nil { // which is logged, and the run is still recorded when it ends
		x.logEnd(end)
		x.answerUnrecorded(end)
		return
	}
	x.logEnd(judged)
	x.answer(judged.run, time.Time{})
}

// record stores how a run ended, which frees its lock. It outlasts any outage
// of the store, since a success that goes unrecorded is run again.
func (e *Engine) record(x *Execution, end ending) {
	fenced := x.fenced.Load()
	if !fenced { // its outcome is known, so the log need not wait for the store
		x.logEnd(end)
	}
	ended := time.Now()
	for {
		judged, err := update(context.Background(), e, x.job, x.endQuery(), func(s *jobState) (ending, store.Change) {
			return x.finish(s, x.byFence(s, end))
		})
		if err == nil {
			if fenced {
				x.logEnd(judged)
			}
			x.answer(judged.run, judged.dueAt)
			return
		}
		lastTry := !wait.Sleep(e.recording, retryRecord)
		if lastTry || time.Since(ended) >= e.store.Limits().Lease {
			x.answerUnrecorded(end)
		}
		if lastTry {
			x.log.Error("cannot record the run; unless it has completed, it will show as abandoned", "outcome", end.run.Outcome, "cause", err.Error())
			return
		}
	}
}

// answerUnrecorded tells the truth, so that the caller has no reason to run the
// job again. While only the fence knows it, the caller must ask later.
func (x *Execution) answerUnrecorded(end ending) {
	if x.fenced.Load() {
		end.run = x.run
	}
	x.answer(end.run, time.Time{})
}

// finish ends the run in a job's ledger, and returns the change that stores it.
func (x *Execution) finish(s *jobState, end ending) (ending, store.Change) {
	change := store.Change{Step: store.Finish, Run: end.run}
	if len(end.run.Result) > maxStoredResult {
		change.Run = end.run.WithoutResult()
	}
	if end.run.Outcome == store.Succeeded {
		change.Keys = wire.KeysOf(end.run.Job, x.key, end.run.Tick)
	}
	s.ledger.End(x.token, end.run, end.advice)
	end.dueAt = s.ledger.DueAt()
	return end, change
}
