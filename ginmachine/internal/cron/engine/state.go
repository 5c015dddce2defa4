package engine

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/compat"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// ErrUnreadable is in the error of a job whose stored state is damaged, or too new.
var ErrUnreadable = errors.New("the job's stored state cannot be read")

// jobState is what the store held of a job at one instant, with its ledger decoded.
// It is a private copy: to change it changes nothing until it is committed.
type jobState struct {
	store.Snapshot
	job         *Job
	ledger      *ledger.Ledger // an empty one if there is a fault
	fault       error          // why the stored data cannot be read
	now         time.Time
	started     time.Time  // when this replica started
	loadedToken string     // the open run's token as it was loaded, or ""
	due         ledger.Due // set by review
}

// isStored reports whether the store has a ledger of the job, in any form.
func (s *jobState) isStored() bool { return s.Ledger != "" || s.Mirror != "" || s.Damage != nil }

// load reads the jobs in one round trip, each with the same query.
func (e *Engine) load(ctx context.Context, q store.Query, jobs ...*Job) ([]*jobState, error) {
	queries := make([]store.Query, len(jobs))
	// The checkpoints are taken before the read, so the store must be at least as far.
	seen := make([]*ledger.Checkpoint, len(jobs))
	for i, j := range jobs {
		seen[i] = j.seen.Load()
		queries[i] = q
		queries[i].Job = j.Name
	}
	snapshots, err := e.store.Load(ctx, queries...)
	if err != nil {
		return nil, e.logFailure(err)
	}
	states := make([]*jobState, len(jobs))
	now := time.Now()
	// Derive the start time from the monotonic clock, in case the wall clock was corrected after start-up.
	started := now.Add(-now.Sub(e.started))
	for i, j := range jobs {
		s := &jobState{Snapshot: snapshots[i], job: j, now: now, started: started}
		if err := s.decode(); err != nil {
			s.ledger = ledger.New(ledger.Rules{}, now)
			s.fault = fmt.Errorf("%w: %w", ErrUnreadable, err)
			e.logProblem(j, s.fault.Error())
		} else {
			e.logDataLoss(s, seen[i])
		}
		s.loadedToken = s.ledger.OpenToken()
		s.findOwner()
		for _, events := range j.unconfirmed.confirm(s.ledger.WriteIDs) {
			e.logEvents(j, events)
		}
		states[i] = s
	}
	return states, nil
}

// logDataLoss logs an error if the store has less of a job than this replica has
// seen there before. It then remembers the new state, so each loss is logged once.
func (e *Engine) logDataLoss(s *jobState, seen *ledger.Checkpoint) {
	var current *ledger.Checkpoint
	if s.isStored() {
		current = new(s.ledger.Checkpoint())
	}
	isFirstToSee := s.job.seen.CompareAndSwap(seen, current)
	switch {
	case seen == nil || !isFirstToSee:
	case current == nil:
		e.log.Error("the store has lost the job: its ticks begin anew, and any pause, owed ticks and reruns are gone", "job", s.job.Name)
	case s.ledger.IsBehind(*seen):
		e.log.Error("the store has gone back to an earlier state, as after a restore or a failover: a pause or reruns may be gone, and ticks may run again", "job", s.job.Name)
	}
}

func (s *jobState) decode() (err error) {
	if s.Damage != nil {
		return s.Damage
	}
	if s.Ledger == "" {
		s.ledger = ledger.New(s.job.Rules, s.now)
		if s.Mirror == "" {
			return nil
		}
		return compat.Migrate(s.ledger, s.Mirror)
	}
	s.ledger, err = ledger.Decode(s.Ledger, s.job.Rules, s.now)
	if err != nil || s.Mirror == "" {
		return err
	}
	return compat.Absorb(s.ledger, s.Mirror)
}

// findOwner works out which run holds the job, and corrects the history to match.
// A run that is stored as running shows as abandoned if it is not the owner, and
// as succeeded if its transaction has committed and it has otherwise ended.
func (s *jobState) findOwner() {
	// A run that is alive on this replica still holds the job, even if its lease has expired.
	x := s.job.active.Load()
	if s.Owner == "" && x != nil {
		if x.working.Err() == nil || s.ledger.IsOpen(x.token) {
			s.Owner = x.run.ID
		}
	}
	for i, run := range s.History {
		s.History[i] = run.SeenWith(s.Owner)
		switch {
		case s.History[i].Outcome == store.Running:
			s.History[i].DurationMs = max(s.now.Sub(run.StartedAt).Milliseconds(), 0)
		case s.Completed != nil && s.Completed.ID == run.ID:
			s.History[i] = *s.Completed
		}
	}
}

// applyCompletion counts the open run's tick as succeeded, if its transaction has committed.
func (s *jobState) applyCompletion() {
	if s.Completed != nil && s.ledger.Open != nil {
		s.ledger.ApplyCompletion(*s.Completed)
	}
}

// review brings the ledger up to now under this replica's rules, and sets s.due.
// A run whose lease has expired must have been closed, or be counted as the owner.
func (s *jobState) review() {
	s.applyCompletion()
	s.ledger.Advance(s.started)
	compat.CreditKeys(s.job.Name, s.ledger, s.Succeeded)
	compat.CreditHistory(s.ledger, s.History)
	s.due = s.ledger.Review(s.Owner != "")
}

// creditBacklog settles the waiting ticks that have succeeded under their
// idempotency keys. It reads the store only if a tick has been waiting.
func (e *Engine) creditBacklog(ctx context.Context, states ...*jobState) error {
	var queries []store.Query
	var waiting []*jobState
	for _, s := range states {
		if s.Owner != "" {
			continue
		}
		if keys := compat.BacklogKeys(s.job.Name, s.ledger); len(keys) > 0 {
			queries = append(queries, store.Query{Job: s.job.Name, Keys: keys})
			waiting = append(waiting, s)
		}
	}
	if len(queries) == 0 {
		return nil
	}
	snapshots, err := e.store.Load(ctx, queries...)
	for i, snapshot := range snapshots {
		compat.CreditKeys(waiting[i].job.Name, waiting[i].ledger, snapshot.Succeeded)
	}
	return e.logFailure(err)
}
