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
	return e.claim(ctx, r)
}

// claim stores the decision on a request, and acts on it.
func (e *Engine) claim(ctx context.Context, r RunRequest) (Decision, error) {
	var asked time.Time // no later than any lease began
	decision, err := updateReviewed(ctx, e, r.Job, store.Query{RunID: r.RunID, Keys: r.keys(r.namedTick())}, func(s *jobState) (Decision, store.Change) {
		asked = cmp.Or(asked, s.now)
		return r.decide(s)
	})
	if errors.Is(err, store.ErrHeld) || errors.Is(err, errContended) { // nothing was stored
		return Decision{Verdict: Busy}, nil
	}
	if decision.Verdict != Started {
		return decision, err
	}
	x := newExecution(e.store, e.log, r, decision.Run)
	x.leased = asked
	if err != nil {
		e.takeBack(ctx, x)
		return Decision{}, err
	}
	r.Job.active.Store(x)
	e.work.Go(func() { e.execute(ctx, x) })
	decision.Execution = x
	return decision, nil
}

// takeBack cleans up after a commit that failed but may have been made. A run
// that never started must cost neither a lease, nor an attempt, nor its ID.
func (e *Engine) takeBack(ctx context.Context, x *Execution) {
	// Before the 503 if the store allows, since the retry may reach another replica.
	ctx, cancel := context.WithTimeout(ctx, retryRecord)
	defer cancel()
	_ = e.undoBegin(ctx, x) // the next try follows either way: the commit may still be on its way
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

// undoBegin takes back a claim, if the store has it.
func (e *Engine) undoBegin(ctx context.Context, x *Execution) error {
	run := x.run
	run.Outcome = store.Cancelled
	run.Reason = "it never started, since the store did not answer in time"
	return e.amend(ctx, x.job, store.Query{}, func(s *jobState) store.Change {
		if !s.ledger.Holds(x.token) {
			return store.Change{}
		}
		s.ledger.UndoBegin()
		return store.Change{Step: store.Undo, Run: run}
	})
}
