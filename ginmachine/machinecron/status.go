package machinecron

import (
	"context"
	"slices"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/internal/store"
)

// lateAfter is how long a tick may wait before its job is late.
const lateAfter = time.Minute

// JobStatus is a job as its store has it, and so the same on every replica.
type JobStatus struct {
	Name     string
	Schedule string
	// State is the first that fits of "failing" (the latest finished run did not
	// succeed), "running", "late" (Late is over a minute) and "ok".
	State string
	// NextTick and LastSuccess are zero where there is none.
	NextTick    time.Time
	LastSuccess time.Time
	// Late is how long a tick has been due with nobody coming for it.
	Late time.Duration

	// Runs counts the finished runs by outcome, and RunTime is their total duration.
	Runs    map[string]int64
	RunTime time.Duration
	// MissedTicks were overtaken, or dropped with a changed schedule.
	// FailedTicks used up their attempts.
	MissedTicks int64
	FailedTicks int64
}

// Record is a run in a job's history.
type Record struct {
	Run
	StartedAt time.Time
	Duration  time.Duration
	// Outcome is "running", "succeeded", "failed", "panicked", "timed_out",
	// "cancelled" or "abandoned".
	Outcome string
}

// Status returns every job's status, in the order of Config.Jobs.
func (s *Server) Status(ctx context.Context) ([]JobStatus, error) {
	views, err := s.survey(ctx, s.jobs, 0)
	statuses := make([]JobStatus, len(views))
	for i, v := range views {
		statuses[i] = v.status()
	}
	return statuses, err
}

// History returns the latest 100 runs of each job, job by job and newest first.
func (s *Server) History(ctx context.Context) ([]Record, error) {
	views, err := s.load(ctx, historyOf(s.jobs, store.DefaultLimits.History)...)
	if err != nil {
		s.storeFailed(err)
		return nil, err
	}
	var records []Record
	for _, v := range views {
		for _, run := range v.History {
			records = append(records, Record{Run: publicRun(run), StartedAt: run.StartedAt, Duration: run.Duration(), Outcome: string(run.Outcome)})
		}
	}
	return records, nil
}

// historyOf asks for that many of each job's latest runs.
func historyOf(jobs []*job, runs int) []store.Query {
	queries := make([]store.Query, len(jobs))
	for i, j := range jobs {
		queries[i] = store.Query{Job: j.Name, History: runs}
	}
	return queries
}

// survey reviews jobs without storing what it finds, unless the store lacks a job's schedule.
func (s *Server) survey(ctx context.Context, jobs []*job, history int) ([]*view, error) {
	views, err := s.loadTicks(ctx, historyOf(jobs, max(history, 2))...) // the first may not have finished
	if err != nil {
		s.storeFailed(err)
		return nil, err
	}
	for _, v := range views {
		// The store has lost it, or has only just come up: the ticks must begin before the next one.
		if v.Ledger == "" || v.ledger.Replaced {
			if err := s.register(ctx, v.job); err != nil {
				s.storeFailed(err)
			}
		}
		for _, run := range v.History[:min(len(v.History), 2)] {
			v.ledger.Credit(run)
		}
		v.due = v.ledger.Review(v.Owner)
	}
	return views, nil
}

func (v *view) status() JobStatus {
	l := v.ledger
	status := JobStatus{
		Name: v.job.Name, State: v.state(), LastSuccess: l.LastSuccess, Late: v.due.Late,
		Runs: map[string]int64{}, RunTime: time.Duration(l.TotalMs) * time.Millisecond, MissedTicks: l.Missed, FailedTicks: l.Exhausted,
	}
	if schedule := v.job.rules.Schedule; schedule != nil {
		status.Schedule, status.NextTick = schedule.Text, schedule.Next(time.Now())
	}
	for _, outcome := range store.Endings {
		status.Runs[string(outcome)] = l.Runs[outcome]
	}
	return status
}

func (v *view) state() string {
	switch i := slices.IndexFunc(v.History, func(r store.Run) bool { return r.Outcome != store.Running }); {
	case i >= 0 && v.History[i].Outcome != store.Succeeded:
		return "failing"
	case v.Owner != "":
		return "running"
	case v.due.Late > lateAfter:
		return "late"
	}
	return "ok"
}
