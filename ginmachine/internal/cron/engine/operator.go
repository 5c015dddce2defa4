package engine

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

var (
	// ErrNothingRuns is the answer to a cancellation that comes too early or too late.
	ErrNothingRuns = errors.New("the job is not running")
	// ErrUnconfirmed is in the error of an act that the store may have made all the same.
	ErrUnconfirmed = errors.New("the store has not confirmed the act")
)

// act stores an operator's act exactly once, even if a write is sent twice.
// If do returns an error, nothing is stored.
func (e *Engine) act(ctx context.Context, j *Job, machine string, q store.Query, do func(*jobState, ledger.Act) error) error {
	act := ledger.Act{Token: rand.Text()[:12], MachineID: machine}
	var sent bool
	err := e.reviewAndUpdate(ctx, j, q, func(s *jobState) (store.Change, error) {
		if s.ledger.HasAct(act.Token) {
			return store.Change{}, nil // an earlier round was stored, and do's results from that round stand
		}
		err := do(s, act)
		sent = err == nil
		return store.Change{}, err
	})
	if err != nil && sent && !errors.Is(err, store.ErrHeld) {
		return errors.Join(err, ErrUnconfirmed)
	}
	return err
}

// Pause keeps a job's runs from starting.
func (e *Engine) Pause(ctx context.Context, j *Job, machine string) error {
	return e.act(ctx, j, machine, store.Query{}, func(s *jobState, act ledger.Act) error {
		s.ledger.Pause(act)
		return nil
	})
}

// Resume lets them start again. With skip, it drops all that is owed. It also
// rewinds a job that a wrong clock has moved into the future.
func (e *Engine) Resume(ctx context.Context, j *Job, machine string, skip bool) (dropped ledger.Dropped, err error) {
	err = e.act(ctx, j, machine, store.Query{History: e.store.Limits().History}, func(s *jobState, act ledger.Act) (err error) {
		options := ledger.ResumeOptions{Skip: skip, History: s.History}
		if s.ledger.IsAheadOfClock() {
			options.ClockIsRight, err = e.clockIsRight(ctx)
		}
		if err == nil {
			dropped = s.ledger.Resume(act, options)
		}
		return err
	})
	return dropped, err
}

// clockIsRight compares this replica's clock with the store's. A rewind by a clock
// that is behind would run settled ticks again. SQLite and memory have no clock of
// their own, so there the operator's word counts.
func (e *Engine) clockIsRight(ctx context.Context) (bool, error) {
	clock, ok := e.store.(store.Clock)
	if !ok {
		return true, nil
	}
	storeNow, err := clock.Now(ctx)
	return time.Since(storeNow).Abs() <= clockAgreement, e.logFailure(err)
}

// clockAgreement is how closely the two clocks must agree. It leaves room for a
// slow answer, and is tight because a rewind repeats the ticks within the difference.
const clockAgreement = 5 * time.Second

// Withdraw drops the reruns that are waiting.
func (e *Engine) Withdraw(ctx context.Context, j *Job, machine string) (dropped ledger.Dropped, err error) {
	err = e.act(ctx, j, machine, store.Query{}, func(s *jobState, act ledger.Act) error {
		dropped = s.ledger.Withdraw(act)
		return nil
	})
	return dropped, err
}

// Cancel tells a job's run to stop, on whichever replica it is.
func (e *Engine) Cancel(ctx context.Context, j *Job, machine string) error {
	return e.act(ctx, j, machine, store.Query{}, func(s *jobState, act ledger.Act) error {
		if s.Owner == "" {
			return ErrNothingRuns
		}
		return s.ledger.Cancel(act, s.Owner)
	})
}

// RerunRange queues the schedule's ticks in a range again.
func (e *Engine) RerunRange(ctx context.Context, j *Job, machine string, from, to time.Time) (queued ledger.Queued, err error) {
	err = e.act(ctx, j, machine, store.Query{}, func(s *jobState, act ledger.Act) (err error) {
		queued, err = s.ledger.RerunRange(act, from, to)
		return err
	})
	return queued, err
}

// RerunLost queues the ticks that are listed as lost.
func (e *Engine) RerunLost(ctx context.Context, j *Job, machine string) (queued ledger.Queued, err error) {
	err = e.act(ctx, j, machine, store.Query{}, func(s *jobState, act ledger.Act) (err error) {
		queued, err = s.ledger.RerunLost(act)
		return err
	})
	return queued, err
}
