package engine

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/compat"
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

// Survey returns the jobs' status, with at least that many of their runs. It
// shows them as they would be if this replica served them now, and changes
// nothing in a job that the store knows.
func (e *Engine) Survey(ctx context.Context, jobs []*Job, history int) ([]Status, error) {
	return e.survey(ctx, jobs, history, false)
}

// List is Survey for a caller of the routes, so this replica's schedules take over.
func (e *Engine) List(ctx context.Context, jobs []*Job) ([]Status, error) {
	return e.survey(ctx, jobs, 0, true)
}

func (e *Engine) survey(ctx context.Context, jobs []*Job, history int, serving bool) ([]Status, error) {
	states, err := e.loadTicks(ctx, store.Query{History: max(history, 2)}, jobs...) // the first may not have finished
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
		mustStore := s.ledger.Serve(s.started)
		statuses[i] = s.status()
		// If a tick is due, its caller stores the losses. Otherwise nobody may come for long.
		unattended := len(s.ledger.News.Losses) > 0 && statuses[i].Due.Tick.IsZero() && s.ledger.News.Abandoned == nil
		if !s.known() { // the store has lost it, or has only just come up
			writes.Go(func() error { return e.register(ctx, s.job) })
		} else if serving && (mustStore || unattended) {
			writes.Go(func() error { return e.serve(ctx, s.job, unattended) })
		}
		if statuses[i].Problem != "" {
			e.logProblem(s.job, statuses[i].Problem)
		}
	}
	_ = writes.Wait() // a failure is logged, and the next look tries again
	return statuses, nil
}

func (e *Engine) serve(ctx context.Context, j *Job, review bool) error {
	return e.amend(ctx, j, store.Query{}, func(s *jobState) store.Change {
		s.ledger.Serve(s.started)
		if review && s.ledger.Open == nil {
			s.ledger.Review(s.Owner)
		}
		return store.Change{}
	})
}

func (s *jobState) status() Status {
	compat.CreditHistory(s.ledger, s.History)
	due := s.ledger.Review(s.Owner)
	status := Status{Job: s.job, Due: due, Late: due.Late, Ledger: s.ledger, History: s.History}
	if due.Ahead > ledger.Tolerance {
		status.Late = max(due.Late, due.Ahead)
		status.Problem = "a clock was ahead, or this one is behind: no tick comes until after " + wire.Stamp(s.ledger.Floor().Truncate(time.Second)) + ", unless an operator resumes the job"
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
	case !s.ledger.FailedTick.IsZero() || s.latestRunFailed():
		return Failing
	case s.Owner != "":
		return Running
	case late > LateAfter:
		return Late
	}
	return OK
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
