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

// jobState is what the store holds of a job, read at one instant.
type jobState struct {
	store.Snapshot
	job         *Job
	ledger      *ledger.Ledger // an empty one if there is a fault
	fault       error
	now         time.Time
	started     time.Time  // when this replica did
	loadedToken string     // the token of the claim that was open when it was read
	unclosed    error      // why a claim whose lease is over is still open
	due         ledger.Due // once it is reviewed
	discard     bool       // an update is to store nothing
}

// known reports whether the store has a ledger of the job, in any form.
func (s *jobState) known() bool { return s.Ledger != "" || s.Mirror != "" || s.fault != nil }

// load puts the same query for each of the jobs, in one round trip.
func (e *Engine) load(ctx context.Context, q store.Query, jobs ...*Job) ([]*jobState, error) {
	queries := make([]store.Query, len(jobs))
	wasStored := make([]bool, len(jobs))
	for i, j := range jobs {
		wasStored[i] = j.stored.Load()
		queries[i] = q
		queries[i].Job = j.Name
	}
	snapshots, err := e.store.Load(ctx, queries...)
	if err != nil {
		for _, j := range jobs {
			j.lapse.Store(nil) // its run cannot report now either
		}
		return nil, e.logFailure(err)
	}
	states := make([]*jobState, len(jobs))
	now := time.Now()
	// By the time that has passed, so that a clock that was wrong at start-up leaves no trace.
	started := now.Add(-now.Sub(e.started))
	for i, j := range jobs {
		s := &jobState{Snapshot: snapshots[i], job: j, now: now, started: started}
		if err := s.decode(); err != nil {
			s.ledger = ledger.New(ledger.Rules{}, now)
			s.fault = fmt.Errorf("%w: %w", ErrUnreadable, err)
			e.logProblem(j, s.fault.Error())
		}
		if s.known() {
			j.stored.Store(true)
		} else if wasStored[i] && j.stored.Swap(false) {
			e.log.Error("the store has lost the job: its ticks begin anew, and any pause, owed ticks and reruns are gone", "job", j.Name)
		}
		s.loadedToken = s.ledger.OpenToken()
		s.findOwner()
		for _, news := range j.unconfirmed.confirm(s.ledger.WriteIDs) {
			e.logEvents(j, news)
		}
		states[i] = s
	}
	return states, nil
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

// findOwner works out which run is alive, and so which were abandoned.
func (s *jobState) findOwner() {
	// A run that is alive here has not been abandoned, even if its lease has lapsed.
	x := s.job.active.Load()
	if s.Owner == "" && x != nil {
		if x.working.Err() == nil || s.ledger.Holds(x.token) {
			s.Owner = x.run.ID
		}
	}
	for i, run := range s.History {
		s.History[i] = run.SeenWith(s.Owner)
		switch {
		case s.History[i].Outcome == store.Running:
			s.History[i].DurationMs = max(s.now.Sub(run.StartedAt).Milliseconds(), 0)
		case s.Completed != nil && s.Completed.ID == run.ID && run.Outcome != store.Succeeded:
			s.History[i] = *s.Completed
		}
	}
}

// creditBacklog settles the waiting ticks that have succeeded under their keys.
func (e *Engine) creditBacklog(ctx context.Context, states []*jobState) error {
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
