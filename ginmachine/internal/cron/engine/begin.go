package engine

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// Begin decides a request, and starts the run if there is to be one. After an
// error, nothing has run. The run gets ctx, which must not end with the request.
func (e *Engine) Begin(ctx context.Context, r RunRequest) (Decision, error) {
	if !e.enter() {
		return Decision{}, ErrShutdown
	}
	defer e.work.Done()
	if x := r.Job.unstarted.Load(); x != nil {
		if err := e.withdraw(ctx, x); err != nil {
			return Decision{}, err
		}
	}
	r.token = rand.Text()
	decision, err := e.claim(ctx, r)
	if err != nil || decision.Verdict != lapsed {
		return decision, err
	}
	if !wait.Sleep(e.accepting, wire.LateReport) {
		return Decision{}, ErrShutdown
	}
	r.waited = true
	return e.claim(ctx, r)
}

// claim stores the decision on a request, and acts on it.
func (e *Engine) claim(ctx context.Context, r RunRequest) (Decision, error) {
	asked := time.Now()
	decision, err := update(ctx, e, r.Job, store.Query{RunID: r.RunID, Keys: r.keys(r.namedTick())}, r.decide)
	if errors.Is(err, store.ErrHeld) || errors.Is(err, errContended) { // nothing was stored
		return Decision{Verdict: Busy}, nil
	}
	if decision.Verdict != Started {
		return decision, err
	}
	x := e.newExecution(r, decision.Run, asked)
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
	_ = e.withdraw(ctx, x) // the next try follows either way: the commit may still be on its way
	x.job.unstarted.Store(x)
	e.work.Go(func() {
		defer x.job.unstarted.CompareAndSwap(x, nil)
		for wait.Sleep(e.accepting, retryRecord) {
			if e.withdraw(e.accepting, x) == nil {
				return
			}
		}
	})
}

// withdraw undoes a claim, if the store has it.
func (e *Engine) withdraw(ctx context.Context, x *Execution) error {
	run := x.run
	run.Outcome = store.Cancelled
	run.Reason = "it never started, since the store did not answer in time"
	return e.amend(ctx, x.job, store.Query{}, func(s *jobState) store.Change {
		if !s.ledger.Holds(x.token) {
			return store.Change{}
		}
		s.ledger.Withdraw()
		return store.Change{Step: store.Withdraw, Run: run}
	})
}
