package engine

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// ErrNothingRuns is the answer to a cancellation that comes too early or too late.
var ErrNothingRuns = errors.New("the job is not running")

// steer stores an operator's act, once however often its commit is sent. After
// an error from do, nothing has changed.
func (e *Engine) steer(ctx context.Context, j *Job, machine string, q store.Query, do func(*jobState, ledger.Act) error) error {
	act := ledger.Act{Token: rand.Text()[:12], MachineID: machine}
	type answer struct{ refusal error }
	last, err := updateReviewed(ctx, e, j, q, func(s *jobState) (answer, store.Change) {
		if s.ledger.Did(act.Token) {
			return answer{}, store.Change{}
		}
		refusal := do(s, act)
		s.discard = refusal != nil
		return answer{refusal}, store.Change{}
	})
	return cmp.Or(err, last.refusal)
}

// Pause keeps a job's runs from starting.
func (e *Engine) Pause(ctx context.Context, j *Job, machine string) error {
	return e.steer(ctx, j, machine, store.Query{}, func(s *jobState, act ledger.Act) error {
		s.ledger.Pause(act)
		return nil
	})
}

// Resume lets them start again. With skip, it drops all that is owed.
func (e *Engine) Resume(ctx context.Context, j *Job, machine string, skip bool) (dropped ledger.Dropped, err error) {
	err = e.steer(ctx, j, machine, store.Query{History: e.store.Limits().History}, func(s *jobState, act ledger.Act) error {
		dropped = s.ledger.Resume(act, skip, s.History)
		return nil
	})
	return dropped, err
}

// Withdraw drops the reruns that are waiting.
func (e *Engine) Withdraw(ctx context.Context, j *Job, machine string) (dropped ledger.Dropped, err error) {
	err = e.steer(ctx, j, machine, store.Query{}, func(s *jobState, act ledger.Act) error {
		dropped = s.ledger.Withdraw(act)
		return nil
	})
	return dropped, err
}

// Cancel tells a job's run to stop, on whichever replica it is.
func (e *Engine) Cancel(ctx context.Context, j *Job, machine string) error {
	return e.steer(ctx, j, machine, store.Query{}, func(s *jobState, act ledger.Act) error {
		if s.Owner == "" {
			return ErrNothingRuns
		}
		return s.ledger.Cancel(act, s.Owner)
	})
}

// Rerun queues the schedule's ticks in a range again, and returns them.
func (e *Engine) Rerun(ctx context.Context, j *Job, machine string, from, to time.Time) (ticks ledger.Queue, err error) {
	err = e.steer(ctx, j, machine, store.Query{}, func(s *jobState, act ledger.Act) (err error) {
		ticks, err = ledger.RerunRange(s.ledger.Source.Schedule, from, to, s.now)
		if err != nil {
			return err
		}
		return s.ledger.Rerun(act, ticks)
	})
	return ticks, err
}
