package machinecron

import (
	"context"
	"net/http"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/engine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/page"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// The values of JobStatus.State. A job has the first that fits.
const (
	StatePaused  = "paused"  // an operator has paused it
	StateFailing = "failing" // a tick or the latest finished run has failed
	StateRunning = "running" // a run holds its lock
	StateLate    = "late"    // JobStatus.Late is over a minute
	StateOK      = "ok"
)

// The values of Record.Outcome. All but the first are also the keys of JobStatus.Runs.
const (
	OutcomeRunning   = "running"
	OutcomeSucceeded = "succeeded"
	OutcomeFailed    = "failed" // the job returned an error
	OutcomePanicked  = "panicked"
	OutcomeTimedOut  = "timed_out"
	OutcomeCancelled = "cancelled" // by a shutdown or an operator, or because it lost its lease
	OutcomeAbandoned = "abandoned" // its replica never reported back
)

// JobStatus describes a job. It is read from the store, so replicas of one build agree on it.
type JobStatus struct {
	Name     string
	Schedule string
	// State is [StatePaused], [StateFailing], [StateRunning], [StateLate] or [StateOK].
	State string
	// Problem is "" unless something other than a failure keeps the job from running:
	// a clock was ahead, a run hangs after its commit, or the job's stored state
	// cannot be read. In the last case Runs is nil, and all counts are zero.
	Problem string
	// NextTick and LastSuccess are zero where there is none.
	NextTick    time.Time
	LastSuccess time.Time
	// Late is the longest that an owed tick has been waiting to start, or how far a clock was ahead.
	Late time.Duration

	// PausedBy is the operator who has paused the job, and PausedAt is when.
	// Both are zero unless the job is paused.
	PausedBy string
	PausedAt time.Time
	// RunningRunID is the run that holds the job's lock, in any State, and
	// Progress is the text that it last passed to [Progress].
	RunningRunID string
	Progress     string
	// OwedTicks counts the ticks that have yet to run, reruns included.
	// RerunTicks counts the reruns alone.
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
	// Outcome is [OutcomeRunning], [OutcomeSucceeded] or another of those constants.
	Outcome string
	// Progress is the text that the run last passed to [Progress].
	Progress string
	// Reason is why it did not succeed, or the error that followed its commit.
	// Only [Remote.Runs] gives it, to an operator.
	Reason string
}

// Status returns every job's status, in the order of Config.Jobs.
//
// It only reads. It shows a run whose lease has expired as abandoned, and an
// overtaken tick as missed, but only the next trigger or act stores and logs that.
func (s *Server) Status(ctx context.Context) ([]JobStatus, error) {
	found, err := s.engine.Statuses(ctx, s.jobs, 0)
	statuses := make([]JobStatus, len(found))
	for i, status := range found {
		statuses[i] = publicStatus(status)
	}
	return statuses, err
}

// statusOf fills in the fields that the job list has.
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
	status := statusOf(s.Listed())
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

// recordOf converts a run. Its job is nil in a client, which does not know the job's zone.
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
