package machinecron

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/internal/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/internal/schedule"
)

const defaultTimeout = 5 * time.Minute

var (
	jobName   = regexp.MustCompile(`^\w[\w.-]{0,63}$`)
	machineID = regexp.MustCompile(`^mch_[^\s,]+$`)

	errJobName = errors.New("a job's name has 1 to 64 letters, digits, '_', '-' and '.', and does not start with the last two")
)

// Job is work that machines may trigger. Name and Run are required.
type Job struct {
	// Name is the job's part of its routes, and of its keys in the store.
	Name string
	// Schedule is read by [ParseSchedule]. If it is empty, the job runs only
	// when triggered. Its ticks begin when the store first sees it.
	Schedule string
	// Machines may use the job's routes. Nil means whoever the guard admits, and
	// an empty list nobody.
	Machines []string
	// Timeout ends a run's context. Zero means 5 min.
	Timeout time.Duration
	// Attempts is how often a tick may be tried. Zero means 5, and 1 at most once.
	Attempts int
	// CatchUp is how old a tick may be and still run once a newer one is due.
	// Such ticks run oldest first. With zero, only the latest missed tick runs.
	CatchUp time.Duration
	// Run does the work, and returns a result that encodes as JSON. It must
	// return soon after ctx ends, and be safe to repeat. Its error goes to the
	// log and the status page, never to the caller. ginmachine.FromContext(ctx)
	// gives that caller.
	Run func(ctx context.Context, run Run) (any, error)
}

// Run is one execution of a job.
type Run struct {
	ID        string
	Job       string
	MachineID string
	// Tick is the scheduled time that the run is for, in UTC, however late it
	// starts. It is zero for a run that is no tick's.
	Tick time.Time
	// Attempt counts from 1.
	Attempt int
}

// job is a Job that is checked and has its defaults.
type job struct {
	Job
	rules     ledger.Rules
	announced atomic.Bool               // the store has had this server's schedule
	active    atomic.Pointer[execution] // this server's run, until it is recorded
}

func (j *job) admits(machine string) bool {
	return j.Machines == nil || slices.Contains(j.Machines, machine)
}

func (j *job) zone() *time.Location {
	if j.rules.Schedule == nil {
		return time.UTC
	}
	return j.rules.Schedule.Zone
}

// checkJobs reports every mistake, one to a line.
func checkJobs(declared []Job) (jobs []*job, _ error) {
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
		named[d.Name], jobs = true, append(jobs, j)
	}
	return jobs, errors.Join(mistakes...)
}

func checkJob(d Job) (j *job, problems []error) {
	d.Timeout, d.Attempts, d.Machines = cmp.Or(d.Timeout, defaultTimeout), cmp.Or(d.Attempts, 5), slices.Clone(d.Machines)
	j = &job{Job: d, rules: ledger.Rules{Attempts: d.Attempts, CatchUp: d.CatchUp}}
	check := func(ok bool, format string, a ...any) {
		if !ok {
			problems = append(problems, fmt.Errorf(format, a...))
		}
	}
	check(jobName.MatchString(d.Name), "Name: %w", errJobName)
	if d.Schedule != "" {
		var err error
		j.rules.Schedule, err = schedule.Parse(d.Schedule)
		check(err == nil, "Schedule: %w", err)
	}
	for i, id := range d.Machines {
		check(machineID.MatchString(id), "Machines: entry %d is not a machine ID (mch_…)", i+1)
	}
	// A number without its unit, such as Timeout: 300, is nanoseconds.
	check(d.Timeout >= time.Millisecond, "Timeout is %s: it must be at least 1ms", d.Timeout)
	check(d.CatchUp == 0 || d.CatchUp >= time.Millisecond, "CatchUp is %s: it must be zero, or at least 1ms", d.CatchUp)
	check(d.Attempts > 0, "Attempts must not be negative")
	check(d.Run != nil, "Run is not set")
	return j, problems
}
