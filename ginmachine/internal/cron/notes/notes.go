// Package notes describes what a job is doing, in short phrases. The status page
// and the command status both show them beside the job's state.
package notes

import (
	"slices"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
)

// Of returns the notes on a job, with times in the given zone. An idle job has none.
// They hold the job's own text, so the caller must escape them.
func Of(job wire.ListedJob, zone *time.Location, now time.Time) []string {
	return WithRuns(job, nil, zone, now)
}

// WithRuns is Of for a caller that has the job's runs. It says how long the
// running one has taken, where Of gives its ID.
func WithRuns(job wire.ListedJob, runs []store.Run, zone *time.Location, now time.Time) (notes []string) {
	if job.Paused != nil {
		notes = append(notes, Pause(*job.Paused, zone, now))
	}
	if job.RunningRunID != "" {
		notes = append(notes, running(job, runs))
	}
	if job.Problem != "" {
		notes = append(notes, job.Problem)
	}
	if HasLateTick(job) {
		notes = append(notes, "a tick has been waiting for "+human.Span(lateness(job)))
	}
	if job.Paused == nil && job.RetryAt.After(now) {
		notes = append(notes, "retry "+human.Relative(job.RetryAt, now))
	}
	if owed := job.OwedTicks - job.RerunTicks; owed > 0 {
		notes = append(notes, "owes "+human.Count(owed, "tick")+from(job.Owed, zone))
	}
	if job.RerunTicks > 0 {
		notes = append(notes, human.Count(job.RerunTicks, "rerun")+" queued"+from(job.Reruns, zone))
	}
	return notes
}

// Pause says who paused a job, and when. It reads on from the word "paused".
func Pause(pause wire.Act, zone *time.Location, now time.Time) string {
	return "by " + pause.MachineID + " since " + human.When(pause.At.In(zone), now)
}

// HasLateTick reports whether a tick has waited too long to start. It is false for a
// job with a Problem, such as a wrong clock, since that explains the delay better.
func HasLateTick(job wire.ListedJob) bool {
	return lateness(job) > wire.LateAfter && job.Problem == ""
}

func lateness(job wire.ListedJob) time.Duration { return time.Duration(job.LateMs) * time.Millisecond }

func running(job wire.ListedJob, runs []store.Run) string {
	note := "running as " + job.RunningRunID
	if i := slices.IndexFunc(runs, func(run store.Run) bool { return run.ID == job.RunningRunID }); i >= 0 {
		note = "running for " + human.Span(runs[i].Duration())
	}
	if job.Progress != "" {
		note += ": " + job.Progress
	}
	return note
}

// from names the oldest tick of a list. An older server may send a count and no list.
func from(list []wire.Ticks, zone *time.Location) string {
	if len(list) == 0 {
		return ""
	}
	return ", from " + human.Clock(list[0].First.In(zone))
}
