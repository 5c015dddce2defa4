package engine

import (
	"context"
	"slices"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/compat"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// Status is a job as the next write would find it.
type Status struct {
	Job        *Job
	State      string // one of the states in package wire
	Problem    string // what keeps it from running, other than its own runs
	Unreadable bool   // nothing but State and Problem is known
	Owner      string // the run that holds the lock, or ""
	Late       time.Duration
	NextTick   time.Time // zero for none
	// DueAt is when a scheduler should next ask for a tick, or zero for never.
	DueAt   time.Time
	Tallies []wire.RerunTally
	Ledger  *ledger.Ledger
	History []store.Run // newest first
}

// Statuses returns the jobs' status, each with at least that many of its runs.
//
// It stores nothing and waits for nothing but the store's answer. It shows a run
// whose lease has expired as abandoned, and an overtaken tick as missed, although
// only the next trigger or act stores and logs that.
func (e *Engine) Statuses(ctx context.Context, jobs []*Job, history int) ([]Status, error) {
	states, err := e.load(ctx, store.Query{History: max(history, compat.LastRunDepth)}, jobs...)
	if err != nil {
		return nil, err
	}
	statuses := make([]Status, len(states))
	for i, s := range states {
		compat.AdoptLastRun(s.ledger, s.History)
		s.applyCompletion()
		// A run that only looks abandoned may yet commit, so the tallies are taken before it is closed.
		statuses[i].Tallies = s.ledger.RerunTallies()
		if s.leaseExpired() {
			s.closeOpenRun()
		}
	}
	if err := e.creditBacklog(ctx, states...); err != nil {
		return nil, err
	}
	for i, s := range states {
		if s.fault != nil {
			statuses[i] = Status{Job: s.job, State: wire.StateFailing, Problem: s.fault.Error(), Unreadable: true, Ledger: s.ledger, History: s.History}
			continue
		}
		s.review()
		statuses[i] = s.status(statuses[i].Tallies)
		if statuses[i].Problem != "" {
			e.logProblem(s.job, statuses[i].Problem)
		}
	}
	return statuses, nil
}

// status describes a state that has been reviewed.
func (s *jobState) status(tallies []wire.RerunTally) Status {
	status := Status{
		Job:     s.job,
		State:   s.ledger.State(s.Owner != ""),
		Owner:   s.Owner,
		Late:    s.ledger.Lateness(),
		DueAt:   s.due.At,
		Tallies: tallies,
		Ledger:  s.ledger,
		History: s.History,
	}
	if s.ledger.Open != nil && s.ledger.Open.StuckAs == store.Succeeded {
		status.Problem = "its run has committed, but has not returned though it was told to stop: no other can start until it does, or its replica is stopped"
	}
	if s.ledger.IsAheadOfClock() {
		status.Problem = "a clock was ahead, or this one is behind: no tick comes until after " + wire.Stamp(s.ledger.EnqueueAfter().Truncate(time.Second)) + ", unless an operator resumes the job"
	}
	if schedule := s.job.Rules.Schedule; schedule != nil {
		status.NextTick = schedule.Next(s.now)
	}
	// Call the job due while there is something to store, so that a scheduler's next request stores it.
	hasUnstored := s.ledger.Events.Any() || !s.isStored()
	if hasUnstored && s.due.Tick.IsZero() {
		status.DueAt = s.now.UTC()
	}
	return status
}

// reason returns why a job is failing. The ledger has no reason for a run that is
// stuck, or after a write by 30d7acd, so those are looked up among the runs.
func (s Status) reason() string {
	if s.State != wire.StateFailing {
		return ""
	}
	i := slices.IndexFunc(s.History, func(run store.Run) bool { return run.Explanation() != "" })
	if s.Ledger.FailureReason == "" && i >= 0 {
		return s.History[i].Explanation()
	}
	return s.Ledger.FailureReason
}
