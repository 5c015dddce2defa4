package machinecron

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/clerk"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/engine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/schedule"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// Job is work that machines may trigger. Name and Run are required.
type Job struct {
	// Name identifies the job in its routes and in the store. It has up to 64
	// letters, digits, '_', '-' and '.'. A job with a new name starts with no history.
	Name string
	// Schedule is in a form that [ParseSchedule] reads. Its first tick is the first
	// after a server with this job has started. If it is empty, the job runs only
	// when it is triggered.
	Schedule string
	// Machines are the IDs of the machines that may use the job's routes. Nil means
	// every machine that the guard admits, and an empty list means none. Operators
	// may use them in any case.
	Machines []string
	// Timeout is how long a run may take before its context ends. Zero means 5 min.
	Timeout time.Duration
	// Attempts is how many runs a tick may have. Zero means 5. With 1, a tick starts
	// at most once, for as long as the store keeps its data.
	Attempts int
	// CatchUp is how old an owed tick may be and still run, once a newer one has come.
	// Older ones are overtaken, and the rest run oldest first. With zero, only the
	// latest tick runs after an outage.
	CatchUp time.Duration
	// StartWithin is how late a tick's first run may start. After that, the tick is
	// missed. Zero means no limit. It does not apply to retries and reruns.
	StartWithin time.Duration
	// RequireTick refuses a trigger that names no tick with a 400, so Run always
	// gets a Run.Tick. Set it for a job that works on its tick's date.
	RequireTick bool
	// Run does the work. It must be safe to repeat, and return soon after ctx ends.
	// ginmachine.FromContext(ctx) gives the machine that triggered the run.
	//
	// Its result is sent to that machine as JSON. Its error goes to the log, the
	// status page and operators, but a machine that is no operator gets a bare 500.
	// Wrap the error with [Permanent] or [RetryAfter] to change how the tick is retried.
	Run func(ctx context.Context, run Run) (any, error)
}

// Run is one execution of a job.
type Run struct {
	ID        string
	Job       string
	MachineID string
	// Tick is the scheduled time that the run is for, in UTC, however late it
	// starts. It is zero for a trigger that names no tick: see Job.RequireTick.
	Tick time.Time
	// Attempt counts from 1.
	Attempt int

	zone *time.Location // nil for UTC
}

// LocalTick returns Tick in the zone of the job's schedule, whose date may differ
// from that in UTC. A Run that you build yourself has no zone, so test a job that
// calls this with package crontest.
func (r Run) LocalTick() time.Time {
	if r.zone == nil || r.Tick.IsZero() {
		return r.Tick
	}
	return r.Tick.In(r.zone)
}

func publicRun(r store.Run, zone *time.Location) Run {
	run := Run{ID: r.ID, Job: r.Job, MachineID: r.MachineID, Tick: r.Tick, Attempt: r.Attempt}
	if zone != time.UTC {
		run.zone = zone
	}
	return run
}

func init() {
	engine.CheckJob = func(declared any) (*engine.Job, error) {
		j, problems := checkJob(declared.(Job))
		return j, errors.Join(problems...)
	}
}

// checkJobs reports every mistake, one to a line.
func checkJobs(declared []Job) ([]*engine.Job, error) {
	var jobs []*engine.Job
	var mistakes []error
	named := map[string]bool{}
	for i, d := range declared {
		j, problems := checkJob(d)
		if named[d.Name] {
			problems = append(problems, errors.New("another job has that name"))
		}
		for _, problem := range problems {
			mistakes = append(mistakes, fmt.Errorf("job %d (%.64q): %w", i+1, d.Name, problem))
		}
		named[d.Name] = true
		jobs = append(jobs, j)
	}
	return jobs, errors.Join(mistakes...)
}

func checkJob(d Job) (j *engine.Job, problems []error) {
	j = &engine.Job{
		Name:        d.Name,
		Machines:    slices.Clone(d.Machines),
		Timeout:     cmp.Or(d.Timeout, wire.DefaultTimeout),
		RequireTick: d.RequireTick,
		Rules:       ledger.Rules{Attempts: cmp.Or(d.Attempts, 5), CatchUp: d.CatchUp, StartWithin: d.StartWithin},
		Run:         func(ctx context.Context, run store.Run) (any, error) { return d.Run(ctx, publicRun(run, j.Zone())) },
	}
	if err := wire.CheckJobName(d.Name); err != nil {
		problems = append(problems, fmt.Errorf("Name: %w", err)) //nolint:staticcheck // a field's name
	}
	if d.Schedule != "" {
		parsed, err := schedule.Parse(d.Schedule)
		if err != nil {
			problems = append(problems, fmt.Errorf("Schedule: %w", err))
		}
		j.Rules.Schedule = parsed
	}
	problems = append(problems, checkMachines("Machines", d.Machines)...)
	problems = append(problems, checkDuration("Timeout", d.Timeout)...)
	problems = append(problems, checkDuration("CatchUp", d.CatchUp)...)
	problems = append(problems, checkDuration("StartWithin", d.StartWithin)...)
	if d.Attempts < 0 {
		problems = append(problems, errors.New("Attempts must not be negative")) //nolint:staticcheck // a field's name
	}
	if d.Run == nil {
		problems = append(problems, errors.New("Run is not set"))
	}
	return j, problems
}

func checkMachines(field string, ids []string) (problems []error) {
	for i, id := range ids {
		if !clerk.IsMachineID(id) {
			problems = append(problems, fmt.Errorf("%s: entry %d is not a machine ID (mch_…)", field, i+1))
		}
	}
	return problems
}

// checkDuration catches a number without its unit, such as Timeout: 300, which is nanoseconds.
func checkDuration(field string, d time.Duration) []error {
	if d == 0 || d >= time.Millisecond {
		return nil
	}
	return []error{fmt.Errorf("%s is %s: it must be zero, or at least 1ms", field, d)}
}
