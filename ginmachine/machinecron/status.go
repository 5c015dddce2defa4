package machinecron

import (
	"context"
	"net/http"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/engine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/page"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// JobStatus is a job as its store has it, and so the same on every replica.
type JobStatus struct {
	Name     string
	Schedule string
	// State is the first that fits of "paused", "failing" (a tick or the latest finished
	// run has failed), "running", "late" (Late is over a minute) and "ok".
	State string
	// Problem says what keeps the job from running, if its stored state cannot be read, a clock
	// was ahead or a run hangs after its commit. In the first case Runs is nil, and nothing is counted.
	Problem string
	// NextTick and LastSuccess are zero where there is none.
	NextTick    time.Time
	LastSuccess time.Time
	// Late is the longest that an owed tick has been waiting to start, or how far a clock was ahead.
	Late time.Duration

	// PausedBy is the operator who has paused the job, and PausedAt when. Both are zero if it is not.
	PausedBy string
	PausedAt time.Time
	// RunningRunID is the run that holds the job's lock, in any State, and Progress its latest word.
	RunningRunID string
	Progress     string
	// OwedTicks have come and are not settled. RerunTicks are those of them that an operator has asked for.
	OwedTicks  int64
	RerunTicks int64

	// Runs counts the finished runs by outcome, and RunTime is their total duration.
	Runs    map[string]int64
	RunTime time.Duration
	// MissedTicks were overtaken, too late to start, skipped, or dropped with their schedule.
	// FailedTicks used up their attempts, failed permanently or were cancelled.
	MissedTicks int64
	FailedTicks int64
	// LastLoss is when a tick of either kind was last found to be lost, or zero.
	LastLoss time.Time
}

// Record is a run in a job's history.
type Record struct {
	Run
	StartedAt time.Time
	Duration  time.Duration // so far, for one that is running
	// Outcome is "running", "succeeded", "failed", "panicked", "timed_out",
	// "cancelled" or "abandoned".
	Outcome string
	// Progress is the run's latest word.
	Progress string
	// Reason is why it did not succeed, or the error that followed its commit.
	// Only [Remote.Runs] gives it, to an operator.
	Reason string
}

// Status returns every job's status, in the order of Config.Jobs. It stores and logs
// each loss that it shows, and waits up to 3 s for a run that it finds has lost its lease.
func (s *Server) Status(ctx context.Context) ([]JobStatus, error) {
	surveyed, err := s.engine.Survey(ctx, s.jobs, 0)
	statuses := make([]JobStatus, len(surveyed))
	for i, status := range surveyed {
		statuses[i] = publicStatus(status)
	}
	return statuses, err
}

func listed(s engine.Status) wire.ListedJob {
	j := wire.ListedJob{
		Name:        s.Job.Name,
		Schedule:    s.Job.ScheduleText(),
		State:       string(s.State),
		NextTick:    wire.OrNull(s.NextTick),
		LastSuccess: wire.OrNull(s.Ledger.LastSuccess),
		DueAt:       wire.OrNull(s.Due.At),
		MissedTicks: s.Ledger.Missed,
		FailedTicks: s.Ledger.Failed,
		OwedTicks:   s.Ledger.Queue.Count() + s.Ledger.Reruns.Count(),
		RerunTicks:  s.Ledger.Reruns.Count(),
		LateMs:      s.Late.Milliseconds(),
		Problem:     s.Problem,
		Paused:      listedAct(s.Ledger.Paused),

		RunningRunID: s.Owner,
		Reason:       s.Reason(),
		RetryAt:      s.Ledger.RetryAt(),
		Owed:         listedTicks(s.Ledger.Queue),
		Reruns:       listedTicks(s.Ledger.Reruns),
	}
	for _, loss := range s.Ledger.Losses {
		j.Lost = append(j.Lost, wire.Ticks{First: loss.First, Last: loss.Last, Count: loss.Count, Cause: string(loss.Cause)})
	}
	if run := s.RunningRun(); run != nil {
		j.Progress = run.Progress
	}
	if len(s.Ledger.Acts) > 0 {
		j.LastAct = listedAct(&s.Ledger.Acts[0])
	}
	return j
}

func listedTicks(q ledger.Queue) (list []wire.Ticks) {
	for _, s := range q[:min(len(q), wire.MaxListed)] {
		list = append(list, wire.Ticks{First: s.First, Last: s.Last, Count: s.Count()})
	}
	return list
}

func listedAct(act *ledger.Act) *wire.Act {
	if act == nil {
		return nil
	}
	return &wire.Act{Verb: act.Verb, MachineID: act.MachineID, At: act.At, Detail: act.Detail}
}

// statusOf returns as much of a status as the routes tell.
func statusOf(j wire.ListedJob) JobStatus {
	status := JobStatus{
		Name:         j.Name,
		Schedule:     j.Schedule,
		State:        j.State,
		Problem:      j.Problem,
		Late:         time.Duration(j.LateMs) * time.Millisecond,
		RunningRunID: j.RunningRunID,
		Progress:     j.Progress,
		OwedTicks:    j.OwedTicks,
		RerunTicks:   j.RerunTicks,
		MissedTicks:  j.MissedTicks,
		FailedTicks:  j.FailedTicks,
	}
	if j.NextTick != nil {
		status.NextTick = *j.NextTick
	}
	if j.LastSuccess != nil {
		status.LastSuccess = *j.LastSuccess
	}
	if j.Paused != nil {
		status.PausedBy = j.Paused.MachineID
		status.PausedAt = j.Paused.At
	}
	return status
}

func publicStatus(s engine.Status) JobStatus {
	status := statusOf(listed(s))
	status.Late = s.Late
	status.RunTime = time.Duration(s.Ledger.TotalMs) * time.Millisecond
	status.LastLoss = s.Ledger.LastLoss
	if s.Unreadable {
		return status
	}
	status.Runs = map[string]int64{}
	for _, outcome := range store.Endings {
		status.Runs[string(outcome)] = s.Ledger.Runs[outcome]
	}
	return status
}

// History returns the latest 100 runs of each job, job by job and newest first.
func (s *Server) History(ctx context.Context) ([]Record, error) {
	runs, err := s.engine.History(ctx)
	var records []Record
	for _, run := range runs {
		run.Reason = "" // a job may pass records on to its caller
		records = append(records, recordOf(run, s.byName[run.Job]))
	}
	return records, err
}

// recordOf takes nil for a job that is not known here.
func recordOf(run store.Run, of *engine.Job) Record {
	zone := time.UTC
	if of != nil {
		zone = of.Zone()
	}
	return Record{
		Run:       publicRun(run, zone),
		StartedAt: run.StartedAt,
		Duration:  run.Duration(),
		Outcome:   string(run.Outcome),
		Progress:  run.Progress,
		Reason:    run.Reason,
	}
}

// StatusPage returns a read-only page that shows every job's state and recent
// runs. It has no login, and it shows the text of jobs' errors: serve it on
// loopback or a private network, never on the API's public port.
func (s *Server) StatusPage() http.Handler { return page.New(s.engine, s.jobs, s.log) }
