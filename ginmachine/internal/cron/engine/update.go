package engine

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/compat"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// maxRounds bounds how often an update starts over because another got in first.
const maxRounds = 20

var (
	errContended    = errors.New("other updates of the job kept getting in first")
	errLeaseExpired = errors.New("the open run's lease has expired")
)

// edit changes a job's ledger, and returns the step to store with it, if any.
// If it returns an error, nothing is stored.
//
// It may be called several times, each time with a newly loaded state. So it must
// have no effect but on that state, and on results that the next call overwrites.
type edit func(*jobState) (store.Change, error)

// update loads a job, edits it and stores the result. If another writer got in
// first, it starts over. A run's own steps use it directly, because they need only
// the ledger as it is stored.
//
// After an error from the store, the last edit may or may not have been stored.
func (e *Engine) update(ctx context.Context, j *Job, q store.Query, edit edit) error {
	for range maxRounds {
		states, err := e.load(ctx, q, j)
		if err != nil {
			return err
		}
		s := states[0]
		if s.fault != nil {
			return s.fault
		}
		change, err := edit(s)
		if err != nil {
			return err
		}
		made, err := e.commit(ctx, s, change)
		if made || err != nil {
			return err
		}
		if change.Step == store.Begin {
			q.Keys = change.Keys // a success under one of them may be what refused the change
		}
	}
	return errContended
}

// reviewAndUpdate is update for a trigger or an operator's act. It first closes a
// run whose lease has expired, and brings the ledger up to now. So it stores and
// logs what readers have only been showing.
func (e *Engine) reviewAndUpdate(ctx context.Context, j *Job, q store.Query, edit edit) error {
	var expired *jobState
	reviewAndEdit := func(s *jobState) (store.Change, error) {
		if s.leaseExpired() {
			if expired == nil {
				expired = s
				return store.Change{}, errLeaseExpired
			}
			// The run could not be closed, so it still holds the job.
			s.Owner = cmp.Or(s.Owner, s.ledger.Open.RunID)
		}
		if err := e.creditBacklog(ctx, s); err != nil {
			return store.Change{}, err
		}
		s.review()
		return edit(s)
	}
	err := e.update(ctx, j, q, reviewAndEdit)
	if !errors.Is(err, errLeaseExpired) {
		return err
	}
	if err := e.closeExpiredRun(ctx, expired); err != nil && !errors.Is(err, store.ErrHeld) {
		return err
	}
	return e.update(ctx, j, q, reviewAndEdit)
}

// commit stores a state's ledger together with a change, and then logs the ledger's
// events. It reports false if another writer got in first. If there is nothing new,
// it makes no call.
func (e *Engine) commit(ctx context.Context, s *jobState, change store.Change) (made bool, err error) {
	events := s.ledger.Events
	var writeID string
	if events.Any() {
		writeID = rand.Text()[:12]
		s.ledger.AddWriteID(writeID)
	}
	change, err = s.withLedger(change)
	if err != nil {
		return false, e.logFailure(err)
	}
	if change.Step == "" && change.Ledger == change.Was && change.Mirror == change.WasMirror {
		return true, nil
	}
	made, err = e.store.Commit(ctx, change)
	if made {
		s.job.seen.Store(new(s.ledger.Checkpoint()))
		e.logEvents(s.job, events)
		return true, nil
	}
	if events.Any() {
		s.job.unconfirmed.add(writeID, events)
	}
	if err != nil && len(events.Losses) > 0 {
		e.warnOfUnconfirmed(s.job, events.Losses)
	}
	return false, e.logFailure(err)
}

// withLedger adds to a change the ledger as it was loaded, and as it is now.
func (s *jobState) withLedger(change store.Change) (_ store.Change, err error) {
	change.Job = s.job.Name
	change.Was = s.Ledger
	change.WasMirror = s.Mirror
	change.WasToken = s.loadedToken
	change.Token = s.ledger.OpenToken()
	change.WasCompleted = s.Completed != nil
	change.Ledger, err = s.ledger.Encode()
	if err != nil {
		return change, err
	}
	if s.KeepsMirror {
		change.Mirror, err = compat.Mirror(s.ledger)
	}
	return change, err
}
