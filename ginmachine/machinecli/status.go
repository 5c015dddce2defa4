package machinecli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/engine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
)

// printedJob has the counts that the route leaves out where they are zero, since scripts read them.
type printedJob struct {
	wire.ListedJob
	OwedTicks  int64 `json:"owedTicks"`
	RerunTicks int64 `json:"rerunTicks"`
	LateMs     int64 `json:"lateMs"`
}

func status(ctx context.Context, c *cli.Command, v *variables) error {
	if c.Args().Present() {
		return statusOfJob(ctx, c, v)
	}
	a, err := v.connect(ctx, localOperator)
	if err != nil {
		return err
	}
	jobs, err := a.Jobs(ctx)
	if err != nil {
		return a.withNextStep(err, listAsCaller)
	}
	if c.Bool("json") {
		return errors.Join(printJobsAsJSON(jobs...), trouble(jobs...))
	}
	rows := [][]string{{"JOB", "STATE", "NEXT TICK", "LAST SUCCESS", "NOTES"}}
	for _, job := range jobs {
		zone := zoneOf(job)
		rows = append(rows, []string{job.Name, job.State, whenIfEver(job.NextTick, zone), whenIfEver(job.LastSuccess, zone), notesOn(job, zone)})
	}
	printTable(rows)
	return trouble(jobs...)
}

func printJobsAsJSON(jobs ...wire.ListedJob) error {
	printed := make([]printedJob, len(jobs))
	for i, job := range jobs {
		printed[i] = printedJob{job, job.OwedTicks, job.RerunTicks, job.LateMs}
	}
	return printJSON(map[string][]printedJob{"jobs": printed})
}

func lateness(job wire.ListedJob) time.Duration { return time.Duration(job.LateMs) * time.Millisecond }

// isKeptWaiting leaves out a job that only a wrong clock makes late.
func isKeptWaiting(job wire.ListedJob) bool {
	return lateness(job) > engine.LateAfter && job.Problem == ""
}

// trouble names the jobs that are failing or late, and what to look at.
func trouble(jobs ...wire.ListedJob) error {
	var lines []error
	for _, job := range jobs {
		switch {
		case job.State != string(engine.Failing) && job.State != string(engine.Late):
		case isKeptWaiting(job) && job.RunningRunID == "":
			lines = append(lines, fmt.Errorf("%s is %s, and nobody has asked for its tick: check that a scheduler (the command schedule) is running, and read its log", job.Name, job.State))
		default:
			lines = append(lines, fmt.Errorf("%[1]s is %[2]s: the commands 'status %[1]s' and 'runs %[1]s' show more", job.Name, job.State))
		}
	}
	return errors.Join(lines...)
}

func notesOn(job wire.ListedJob, zone *time.Location) string {
	notes := []string{job.Problem, shorten(job.Reason)}
	if job.Paused != nil {
		notes = append(notes, describePause(job.Paused, zone))
	}
	if job.RunningRunID != "" {
		notes = append(notes, "running as "+job.RunningRunID)
	}
	notes = append(notes, job.Progress)
	if job.Paused == nil && job.RetryAt.After(time.Now()) {
		notes = append(notes, "retry "+human.Relative(job.RetryAt, time.Now()))
	}
	if isKeptWaiting(job) {
		notes = append(notes, "a tick has waited "+human.Span(lateness(job)))
	}
	if owed := job.OwedTicks - job.RerunTicks; owed > 0 {
		notes = append(notes, "owes "+human.Count(owed, "tick"))
	}
	if job.RerunTicks > 0 {
		notes = append(notes, human.Count(job.RerunTicks, "rerun")+" queued")
	}
	if job.MissedTicks+job.FailedTicks > 0 {
		notes = append(notes, fmt.Sprintf("ticks so far: %d missed, %d failed", job.MissedTicks, job.FailedTicks))
	}
	return strings.Join(slices.DeleteFunc(notes, func(note string) bool { return note == "" }), "; ")
}

// shorten keeps a reason from filling the table. The view of its job has all of it.
func shorten(reason string) string {
	short := fmt.Sprintf("%.80s", reason)
	if short != reason {
		return short + "…"
	}
	return reason
}

func describePause(pause *wire.Act, zone *time.Location) string {
	return "by " + pause.MachineID + " since " + when(pause.At, zone)
}

func runs(ctx context.Context, c *cli.Command, v *variables) error {
	name, a, err := connectForJob(ctx, c, v)
	if err != nil {
		return err
	}
	history, err := a.Runs(ctx, name)
	if err != nil {
		return a.withNextStep(err, listAsCaller)
	}
	if c.Bool("json") {
		return printJSON(wire.History{Runs: history})
	}
	job, _ := a.job(ctx, name) // without it, the times are in UTC
	zone := zoneOf(job)
	rows := [][]string{{"RUN", "OUTCOME", "TICK", "ATTEMPT", "STARTED", "TOOK", "NOTES"}}
	for _, r := range history {
		rows = append(rows, []string{
			r.ID, string(r.Outcome), when(r.Tick, zone), fmt.Sprint(r.Attempt), when(r.StartedAt, zone), human.Span(r.Duration()), cmp.Or(r.Explanation(), r.Progress),
		})
	}
	printTable(rows)
	return nil
}
