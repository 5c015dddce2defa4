package engine

import (
	"cmp"
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/compat"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// lapse is a claim that this replica has found with its lease over. If the cause
// was an outage of the store, its run is alive and about to report.
type lapse struct {
	token     string
	graceEnds time.Time
}

// leaseExpired reports whether the open claim's run has lost the lock.
func (s *jobState) leaseExpired() bool { return s.ledger.Open != nil && s.ledger.Open.RunID != s.Owner }

// graceEnds returns until when a lapsed claim's run may report.
func (s *jobState) graceEnds() time.Time {
	if s.Completed != nil { // its report could change nothing
		return s.now
	}
	known := s.job.lapse.Load()
	if known == nil || known.token != s.loadedToken {
		known = &lapse{token: s.loadedToken, graceEnds: s.now.Add(wire.LateReport)}
		s.job.lapse.Store(known)
	}
	return known.graceEnds
}

// loadAndCloseExpired is load for whoever goes by the ledger. It first closes each claim
// whose lease is over. One that cannot be closed yet still holds its job.
func (e *Engine) loadAndCloseExpired(ctx context.Context, q store.Query, jobs ...*Job) ([]*jobState, error) {
	states, err := e.load(ctx, q, jobs...)
	var failures []error
	if slices.ContainsFunc(states, (*jobState).leaseExpired) {
		failures = e.closeLapsed(ctx, states)
		states, err = e.load(ctx, q, jobs...)
	}
	if err != nil {
		return nil, err
	}
	for i, s := range states {
		if s.leaseExpired() && failures != nil {
			s.Owner = cmp.Or(s.Owner, s.ledger.Open.RunID)
			s.unclosed = failures[i]
		}
	}
	return states, e.creditBacklog(ctx, states)
}

// closeLapsed returns an error, or nil, for each of the states.
func (e *Engine) closeLapsed(ctx context.Context, states []*jobState) []error {
	var lastGrace time.Time
	for _, s := range states {
		if s.leaseExpired() && s.graceEnds().After(lastGrace) {
			lastGrace = s.graceEnds()
		}
	}
	failures := make([]error, len(states))
	if !wait.Sleep(e.accepting, time.Until(lastGrace)) {
		return slices.Repeat([]error{ErrShutdown}, len(states))
	}
	var writes errgroup.Group
	writes.SetLimit(parallelWrites)
	for i, s := range states {
		if s.leaseExpired() {
			writes.Go(func() error {
				failures[i] = e.closeClaim(ctx, s.job, s.loadedToken)
				return nil
			})
		}
	}
	_ = writes.Wait() // none fails
	return failures
}

// closeClaim ends a run that has not reported, as its fence says.
func (e *Engine) closeClaim(ctx context.Context, j *Job, token string) error {
	return e.amend(ctx, j, store.Query{}, func(s *jobState) store.Change {
		claim := s.ledger.Open
		switch {
		case !s.ledger.Holds(token) || !s.leaseExpired():
			s.discard = true
		case s.Completed == nil:
			s.ledger.Abandon()
		default:
			run := *s.Completed
			s.ledger.End(token, run, ledger.Advice{})
			s.ledger.Events.Completed = claim
			return store.Change{Step: store.Finish, Run: run, Keys: wire.KeysOf(run.Job, "", run.Tick), KeyDigest: claim.KeyDigest}
		}
		return store.Change{}
	})
}

// review brings the ledger of a settled state up to now, under this replica's rules.
func (s *jobState) review() {
	s.ledger.Advance(s.started)
	compat.CreditKeys(s.job.Name, s.ledger, s.Succeeded)
	compat.CreditHistory(s.ledger, s.History)
	s.due = s.ledger.Review(s.Owner != "")
}
