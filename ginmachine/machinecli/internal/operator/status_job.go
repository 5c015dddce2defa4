package operator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/notes"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
)

func (o commands) statusOfJob(ctx context.Context, c *cli.Command) error {
	name, a, err := o.openForJob(ctx, c)
	if err != nil {
		return err
	}
	job, err := a.job(ctx, name)
	if err != nil {
		return a.withNextStep(err, listAsCaller)
	}
	if c.Bool("json") {
		return errors.Join(o.printJobsAsJSON(job), checkHealthy(job))
	}
	history, err := a.Runs(ctx, name) // it fails for a damaged job, whose other facts are still shown
	o.out.Table(describeJob(job, history))
	return errors.Join(a.withNextStep(err, listAsCaller), checkHealthy(job))
}

// describeJob returns a row for each fact that applies.
func describeJob(job wire.ListedJob, history []store.Run) (rows [][]string) {
	zone := zoneOf(job)
	add := func(label string, lines ...string) {
		for _, line := range lines {
			rows = append(rows, []string{label, line})
			label = ""
		}
	}
	add("Job", job.Name)
	add("State", job.State)
	if job.Paused != nil {
		add("Paused", notes.Pause(*job.Paused, zone, time.Now()))
	}
	if job.Problem != "" {
		add("Problem", job.Problem)
	}
	add("Schedule", cmp.Or(job.Schedule, "only when triggered"))
	add("Next tick", whenIfEver(job.NextTick, zone))
	add("Last success", whenIfEver(job.LastSuccess, zone))
	if i := slices.IndexFunc(history, func(r store.Run) bool { return r.ID == job.RunningRunID }); i >= 0 {
		add("Running", describeRun(history[i], zone, history[i].Progress)...)
	}
	if i := slices.IndexFunc(history, hasFailed); i >= 0 {
		add("Last failure", describeRun(history[i], zone, cmp.Or(history[i].Explanation(), "only an operator sees why"))...)
	}
	if !job.RetryAt.IsZero() {
		add("Next retry", when(job.RetryAt, zone))
	}
	add("Owes", describeTicks(human.Count(job.OwedTicks-job.RerunTicks, "tick"), job.Owed, zone)...)
	add("Reruns", describeTicks(human.Count(job.RerunTicks, "tick"), job.Reruns, zone)...)
	add("Lost", describeTicks(fmt.Sprintf("%d missed and %d failed so far", job.MissedTicks, job.FailedTicks), job.Lost, zone)...)
	return rows
}

func hasFailed(r store.Run) bool { return r.Outcome != store.Running && r.Outcome != store.Succeeded }

func describeRun(r store.Run, zone *time.Location, remark string) []string {
	lines := []string{fmt.Sprintf("%s, attempt %d, %s; started %s", r.ID, r.Attempt, r.Outcome, when(r.StartedAt, zone))}
	if !r.Tick.IsZero() {
		lines = append(lines, "for the tick "+when(r.Tick, zone))
	}
	if remark != "" {
		lines = append(lines, remark)
	}
	return lines
}
