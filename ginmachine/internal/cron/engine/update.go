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

// update lets decide change a job's ledger and name a step, and commits both.
// If another update gets in first, it starts over. It returns the last decision,
// also with an error, after which that decision may or may not have been stored.
func update[D any](ctx context.Context, e *Engine, j *Job, q store.Query, decide func(*jobState) (D, store.Change)) (D, error) {
	var decision D
	for range maxRounds {
		states, err := e.loadTicks(ctx, q, j)
		if err != nil {
			return decision, err
		}
		if states[0].fault != nil {
			return decision, states[0].fault
		}
		if unreported := states[0].unreported; unreported != nil {
			if _, err := e.commit(ctx, states[0], *unreported); err != nil {
				return decision, err
			}
			continue
		}
		var change store.Change
		decision, change = decide(states[0])
		made, err := e.commit(ctx, states[0], change)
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
	news := s.ledger.News
	var receipt string
	if news.Any() {
		receipt = rand.Text()[:12]
		s.ledger.AddReceipt(receipt)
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
		e.logNews(s.job, news)
	} else if news.Any() {
		s.job.unconfirmed.add(receipt, news)
	}
	return made, e.logFailure(err)
}

// withLedger completes a change with the ledger as it was read, and as it now is.
func (s *jobState) withLedger(change store.Change) (_ store.Change, err error) {
	change.Job = s.job.Name
	change.Was = s.Ledger
	change.WasMirror = s.Mirror
	change.WasClaim = s.wasClaim
	change.Claim = s.ledger.OpenToken()
	change.WasCompleted = s.Completed != nil
	change.Ledger, err = s.ledger.Encode()
	if err == nil && s.KeepsMirror {
		change.Mirror, err = compat.Mirror(s.ledger)
	}
	return change, err
}
