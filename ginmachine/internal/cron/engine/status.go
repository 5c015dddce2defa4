package engine

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// LateAfter is how long a tick may wait before its job is late.
const LateAfter = time.Minute

// State is one word for how a job is doing.
type State string

// The states. A job has the first that fits.
const (
	Paused  State = "paused"
	Failing State = "failing"
	Running State = "running"
	Late    State = "late"
	OK      State = "ok"
)

// Status is a job as its store has it.
type Status struct {
	Job        *Job
	State      State
	Problem    string // what keeps it from running, other than its own runs
	Unreadable bool   // nothing but State and Problem is known
	Owner      string // the run that holds the lock, or ""
	Late       time.Duration
	NextTick   time.Time // zero for none
	Due        ledger.Due
	Ledger     *ledger.Ledger
	History    []store.Run // newest first
}

// RunningRun returns the run that is going, or nil.
func (s Status) RunningRun() *store.Run {
	if len(s.History) == 0 || s.History[0].Outcome != store.Running {
		return nil
	}
	return &s.History[0]
}

// Reason is why the job is failing, as far as its runs tell.
func (s Status) Reason() string {
	i := slices.IndexFunc(s.History, func(run store.Run) bool { return run.Explanation() != "" })
	if s.State != Failing || i < 0 {
		return ""
	}
	return s.History[i].Explanation()
}

// Survey returns the jobs' status, with at least that many of their runs. It stores
// the losses that it shows, but lets none of this replica's schedules take over.
func (e *Engine) Survey(ctx context.Context, jobs []*Job, history int) ([]Status, error) {
	return e.survey(ctx, jobs, history, false)
}

// List is Survey for a caller of the routes, so this replica's schedules take over.
func (e *Engine) List(ctx context.Context, jobs []*Job) ([]Status, error) {
	return e.survey(ctx, jobs, 0, true)
}

func (e *Engine) survey(ctx context.Context, jobs []*Job, history int, serving bool) ([]Status, error) {
	q := store.Query{History: max(history, 2)} // the first may not have finished
	states, err := e.loadAndCloseExpired(ctx, q, jobs...)
	if err != nil {
		return nil, err
	}
	var writes errgroup.Group
	writes.SetLimit(parallelWrites)
	statuses := make([]Status, len(states))
	for i, s := range states {
		if s.fault != nil {
			statuses[i] = Status{Job: s.job, State: Failing, Problem: s.fault.Error(), Unreadable: true, Ledger: s.ledger, History: s.History}
			continue
		}
		statuses[i] = s.preview()
		if statuses[i].Problem != "" {
			e.logProblem(s.job, statuses[i].Problem)
		}
		if !s.known() { // the store has lost it, or has only just come up
			writes.Go(func() error { return e.register(ctx, s.job) })
		} else if s.mustStore(serving) {
			writes.Go(func() error { return e.storeReview(ctx, &statuses[i], q, serving) })
		}
	}
	_ = writes.Wait() // a failure is logged, and the next look tries again
	return statuses, nil
}

// preview reviews the job, but shows as lost only what is stored: that is never taken back.
func (s *jobState) preview() Status {
	stored := *s.ledger
	s.review()
	s.ledger.Missed, s.ledger.Failed = stored.Missed, stored.Failed
	s.ledger.Losses, s.ledger.LastLoss = stored.Losses, stored.LastLoss
	return s.status()
}

// mustStore goes by the news of a review. New ticks alone are the same for whoever comes next.
func (s *jobState) mustStore(serving bool) bool {
	return s.ledger.Events.Any() && (serving || !s.ledger.Events.TookOver)
}

// storeReview replaces a preview with the status as it has then been stored.
func (e *Engine) storeReview(ctx context.Context, preview *Status, q store.Query, serving bool) error {
	status, err := updateReviewed(ctx, e, preview.Job, q, func(s *jobState) (Status, store.Change) {
		s.discard = !s.mustStore(serving)
		if s.discard && s.ledger.Events.Any() {
			return *preview, store.Change{}
		}
		return s.status(), store.Change{}
	})
	if err == nil {
		*preview = status
	}
	return err
}

func (s *jobState) status() Status {
	due := s.due
	status := Status{Job: s.job, Owner: s.Owner, Due: due, Late: due.Late, Ledger: s.ledger, History: s.History}
	if s.hangsAfterCommit() {
		status.Problem = "its run has committed, but has not returned though it was told to stop: no other can start until it does, or its replica is stopped"
	}
	if due.ClockSkew > ledger.ClockTolerance {
		status.Late = max(due.Late, due.ClockSkew)
		status.Problem = "a clock was ahead, or this one is behind: no tick comes until after " + wire.Stamp(s.ledger.EnqueueAfter().Truncate(time.Second)) + ", unless an operator resumes the job"
	}
	if s.ledger.Paused != nil {
		status.Late = 0
	}
	status.State = s.state(status.Late)
	if schedule := s.job.Rules.Schedule; schedule != nil {
		status.NextTick = schedule.Next(s.now)
	}
	return status
}

func (s *jobState) state(late time.Duration) State {
	switch {
	case s.ledger.Paused != nil:
		return Paused
	case !s.ledger.FailedTick.IsZero() || s.latestRunFailed() || s.hangsAfterCommit():
		return Failing
	case s.Owner != "":
		return Running
	case late > LateAfter:
		return Late
	}
	return OK
}

func (s *jobState) hangsAfterCommit() bool {
	return s.ledger.Open != nil && s.ledger.Open.Outcome == store.Succeeded
}

// latestRunFailed passes over a run that was cancelled, if another has followed or will.
func (s *jobState) latestRunFailed() bool {
	for i, run := range s.History {
		retried := i > 0 || s.ledger.Owes(run.Tick)
		if run.Outcome == store.Running || (run.Outcome == store.Cancelled && retried) {
			continue
		}
		return run.Outcome != store.Succeeded
	}
	return false
}
