package engine

import (
	"context"
	"crypto/rand"
	"errors"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/compat"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// maxRounds bounds how often an update starts over because another got in first.
const maxRounds = 20

var errContended = errors.New("other updates of the job kept getting in first")

// decider changes a job's ledger, and names a step to commit with it.
type decider[D any] func(*jobState) (D, store.Change)

// update is for a run's own steps, which take the ledger as it is stored.
func update[D any](ctx context.Context, e *Engine, j *Job, q store.Query, decide decider[D]) (D, error) {
	return commitDecision(ctx, e, j, e.load, q, decide)
}

// updateReviewed is for all else, so that each request, act and reader sees one ledger:
// a claim whose lease is over is closed, and what is lost has been counted.
func updateReviewed[D any](ctx context.Context, e *Engine, j *Job, q store.Query, decide decider[D]) (D, error) {
	return commitDecision(ctx, e, j, e.loadAndCloseExpired, q, func(s *jobState) (D, store.Change) {
		s.review()
		return decide(s)
	})
}

type loader func(context.Context, store.Query, ...*Job) ([]*jobState, error)

// commitDecision starts over if another update gets in first. It returns the last
// decision also with an error, after which that may or may not have been stored.
func commitDecision[D any](ctx context.Context, e *Engine, j *Job, load loader, q store.Query, decide decider[D]) (D, error) {
	var decision D
	for range maxRounds {
		states, err := load(ctx, q, j)
		if err != nil {
			return decision, err
		}
		s := states[0]
		if s.fault != nil {
			return decision, s.fault
		}
		if s.unclosed != nil && !errors.Is(s.unclosed, store.ErrHeld) {
			return decision, s.unclosed
		}
		var change store.Change
		decision, change = decide(s)
		made, err := e.commit(ctx, s, change)
		if made || err != nil {
			return decision, err
		}
		if change.Step == store.Begin {
			q.Keys = change.Keys // one of them may be what stopped it
		}
	}
	return decision, errContended
}

// amend is update for a change that has nothing to tell.
func (e *Engine) amend(ctx context.Context, j *Job, q store.Query, change func(*jobState) store.Change) error {
	_, err := update(ctx, e, j, q, func(s *jobState) (struct{}, store.Change) { return struct{}{}, change(s) })
	return err
}

// commit stores a change with the ledger as it now is, unless there is nothing new.
func (e *Engine) commit(ctx context.Context, s *jobState, change store.Change) (made bool, err error) {
	if s.discard {
		return true, nil
	}
	news := s.ledger.Events
	var receipt string
	if news.Any() {
		receipt = rand.Text()[:12]
		s.ledger.AddWriteID(receipt)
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
		s.job.stored.Store(true)
		e.logEvents(s.job, news)
	} else if news.Any() {
		s.job.unconfirmed.add(receipt, news)
	}
	if err != nil && len(news.Losses) > 0 {
		e.warnOfUnconfirmed(s.job, news.Losses)
	}
	return made, e.logFailure(err)
}

// withLedger completes a change with the ledger as it was read, and as it now is.
func (s *jobState) withLedger(change store.Change) (_ store.Change, err error) {
	change.Job = s.job.Name
	change.Was = s.Ledger
	change.WasMirror = s.Mirror
	change.WasToken = s.loadedToken
	change.Token = s.ledger.OpenToken()
	change.WasCompleted = s.Completed != nil
	change.Ledger, err = s.ledger.Encode()
	if err == nil && s.KeepsMirror {
		change.Mirror, err = compat.Mirror(s.ledger)
	}
	return change, err
}
