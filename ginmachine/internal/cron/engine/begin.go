package engine

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
)

// Begin decides a request, and starts the run if there is to be one. After an
// error, nothing has run. The run gets ctx, which must not end with the request.
func (e *Engine) Begin(ctx context.Context, r RunRequest) (Decision, error) {
	if !e.enter() {
		return Decision{}, ErrShutdown
	}
	defer e.work.Done()
	if x := r.Job.unstarted.Load(); x != nil {
		if err := e.undoBegin(ctx, x); err != nil {
			return Decision{}, err
		}
	}
	r.token = rand.Text()

	var decision Decision
	var firstRound time.Time // the lease cannot have begun before this
	err := e.reviewAndUpdate(ctx, r.Job, store.Query{RunID: r.RunID, Keys: r.keys(r.namedTick())}, func(s *jobState) (change store.Change, _ error) {
		firstRound = cmp.Or(firstRound, s.now)
		decision, change = r.decide(s)
		return change, nil
	})
	if errors.Is(err, store.ErrHeld) || errors.Is(err, errContended) { // nothing was stored
		return Decision{Verdict: Busy}, nil
	}
	if decision.Verdict != Started {
		return decision, err
	}
	x := newExecution(e.store, e.log, r, decision.Run)
	x.leased = firstRound
	if err != nil {
		e.undoUnconfirmedBegin(ctx, x)
		return Decision{}, err
	}
	r.Job.active.Store(x)
	e.work.Go(func() { e.execute(ctx, x) })
	decision.Execution = x
	return decision, nil
}

// undoUnconfirmedBegin cleans up after a write that failed, but may have opened the run.
// A run that never started must not hold the lock, use up an attempt or block its ID.
//
// It tries once before the caller gets its 503, since the caller's retry may reach
// another replica. It then tries in the background even if that worked, because the
// failed write may still be on its way to the store.
func (e *Engine) undoUnconfirmedBegin(ctx context.Context, x *Execution) {
	ctx, cancel := context.WithTimeout(ctx, retryRecord)
	defer cancel()
	_ = e.undoBegin(ctx, x)
	x.job.unstarted.Store(x)
	e.work.Go(func() {
		defer x.job.unstarted.CompareAndSwap(x, nil)
		for wait.Sleep(e.accepting, retryRecord) {
			if e.undoBegin(e.accepting, x) == nil {
				return
			}
		}
	})
}

// undoBegin takes back a run that never started, if the store has it as open.
func (e *Engine) undoBegin(ctx context.Context, x *Execution) error {
	run := x.run
	run.Outcome = store.Cancelled
	run.Reason = "it never started, since the store did not answer in time"
	return e.update(ctx, x.job, store.Query{}, func(s *jobState) (store.Change, error) {
		if !s.ledger.IsOpen(x.token) {
			return store.Change{}, nil
		}
		s.ledger.UndoBegin()
		return store.Change{Step: store.Undo, Run: run}, nil
	})
}
