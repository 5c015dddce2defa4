package operator

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/notes"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

func (o commands) status(ctx context.Context, c *cli.Command) error {
	if c.Args().Present() {
		return o.statusOfJob(ctx, c)
	}
	a, err := o.open(ctx)
	if err != nil {
		return err
	}
	jobs, err := a.Jobs(ctx)
	if err != nil {
		return a.withNextStep(err, listAsCaller)
	}
	if c.Bool("json") {
		return errors.Join(o.printJobsAsJSON(jobs...), checkHealthy(jobs...))
	}
	rows := [][]string{{"JOB", "STATE", "NEXT TICK", "LAST SUCCESS", "NOTES"}}
	for _, job := range jobs {
		zone := zoneOf(job)
		rows = append(rows, []string{job.Name, job.State, whenIfEver(job.NextTick, zone), whenIfEver(job.LastSuccess, zone), notesColumn(job, zone)})
	}
	o.out.Table(rows)
	return checkHealthy(jobs...)
}

// printedJob always has three counts that the route leaves out when they are zero, since scripts read them.
type printedJob struct {
	wire.ListedJob
	OwedTicks  int64 `json:"owedTicks"`
	RerunTicks int64 `json:"rerunTicks"`
	LateMs     int64 `json:"lateMs"`
}

func (o commands) printJobsAsJSON(jobs ...wire.ListedJob) error {
	printed := make([]printedJob, len(jobs))
	for i, job := range jobs {
		printed[i] = printedJob{job, job.OwedTicks, job.RerunTicks, job.LateMs}
	}
	return o.out.JSON(map[string][]printedJob{"jobs": printed})
}

// checkHealthy returns an error that names each job that is failing or late, and what to look at.
func checkHealthy(jobs ...wire.ListedJob) error {
	var lines []error
	for _, job := range jobs {
		if job.State != wire.StateFailing && job.State != wire.StateLate {
			continue
		}
		if notes.HasLateTick(job) && job.RunningRunID == "" {
			lines = append(lines, fmt.Errorf("%s is %s, and nobody has asked for its tick: check that a scheduler (the command schedule) is running, and read its log", job.Name, job.State))
		} else {
			lines = append(lines, fmt.Errorf("%[1]s is %[2]s: the commands 'status %[1]s' and 'runs %[1]s' show more", job.Name, job.State))
		}
	}
	return errors.Join(lines...)
}

// notesColumn has a job's notes, with the reason and the losses, which the page shows elsewhere.
func notesColumn(job wire.ListedJob, zone *time.Location) string {
	var parts []string
	if job.Reason != "" {
		parts = append(parts, shorten(job.Reason))
	}
	parts = append(parts, notes.Of(job, zone, time.Now())...)
	if job.MissedTicks+job.FailedTicks > 0 {
		parts = append(parts, fmt.Sprintf("ticks so far: %d missed, %d failed", job.MissedTicks, job.FailedTicks))
	}
	return strings.Join(parts, "; ")
}

// shorten keeps a reason from filling the table. "status JOB" shows all of it.
func shorten(reason string) string {
	short := fmt.Sprintf("%.80s", reason)
	if short != reason {
		return short + "…"
	}
	return reason
}
