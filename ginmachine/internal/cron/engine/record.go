package engine

import (
	"context"
	"errors"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

var (
	errStuck          = errors.New("it has not stopped, and keeps its lock until it does")
	errOutcomeUnknown = errors.New("another replica has closed the run, and the ledger no longer says how")
)

// reportStuck records the outcome of a job that ignores the end of its context, and
// answers its caller. The run keeps its lock: Go cannot kill it, and another run would overlap it.
func (e *Engine) reportStuck(x *Execution, stoppedBy error) {
	end := x.conclude(errStuck, stoppedBy)
	var judged ending
	err := e.update(e.recording, x.job, store.Query{}, func(s *jobState) (_ store.Change, err error) {
		var known bool
		judged, known = x.judge(s, end)
		if !known {
			return store.Change{}, errOutcomeUnknown
		}
		if s.ledger.IsOpen(x.token) {
			s.ledger.MarkStuck(judged.run.Outcome)
		}
		return store.Change{Step: store.Note, Run: judged.run}, nil
	})
	if err == nil {
		x.logEnd(judged)
		x.answer(judged.run, time.Time{})
		return
	}
	// The run is still recorded when its job returns.
	if !x.calledComplete.Load() {
		x.logEnd(end)
	}
	x.answerUnrecorded(end)
}

// record stores how a run has ended, which frees its lock. It keeps trying through
// any outage of the store, since a success that goes unrecorded is run again.
func (e *Engine) record(x *Execution, end ending) {
	calledComplete := x.calledComplete.Load()
	if !calledComplete { // its outcome is known, so the log need not wait for the store
		x.logEnd(end)
	}
	// sent is the ending of the latest write. If that write's reply was lost, the
	// run is no longer open, and only this says how it was judged.
	var sent *ending
	finish := func(s *jobState) (store.Change, error) {
		if judged, known := x.judge(s, end); known {
			sent = &judged
		}
		if sent == nil {
			return store.Change{}, errOutcomeUnknown
		}
		s.ledger.End(x.token, sent.run, sent.advice)
		sent.dueAt = s.ledger.DueAt()
		return x.finishStep(sent.run), nil
	}

	ended := time.Now()
	for {
		err := e.update(context.Background(), x.job, store.Query{}, finish)
		if err == nil {
			if calledComplete {
				x.logEnd(*sent)
			}
			x.answer(sent.run, sent.dueAt)
			return
		}
		if errors.Is(err, errOutcomeUnknown) {
			x.log.Warn("another replica has closed the run: the history has its outcome")
			x.answerUnrecorded(end)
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

// answerUnrecorded gives the caller the run's outcome although it is not stored, so
// that the caller has no reason to run the job again. Only the store knows the outcome
// of a run that has called Complete. Its caller is told that it is running, and asks later.
func (x *Execution) answerUnrecorded(end ending) {
	if x.calledComplete.Load() {
		end.run = x.run
	}
	x.answer(end.run, time.Time{})
}

// finishStep returns the change that stores a finished run, with its keys if it has succeeded.
func (x *Execution) finishStep(run store.Run) store.Change {
	change := store.Change{Step: store.Finish, Run: run}
	if len(run.Result) > maxStoredResult {
		change.Run = run.WithoutResult()
	}
	if run.Outcome == store.Succeeded {
		change.Keys = wire.KeysOf(run.Job, x.key, run.Tick)
	}
	return change
}
