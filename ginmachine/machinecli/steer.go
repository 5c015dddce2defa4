package machinecli

import (
	"context"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
)

// connectForJob is for a command whose one argument is a job.
func connectForJob(ctx context.Context, c *cli.Command, v *variables) (job string, a api, err error) {
	job, err = jobArgument(c, 0)
	if err != nil {
		return "", a, err
	}
	a, err = v.connect(ctx, localOperator)
	return job, a, err
}

// steer posts the act that the command is named for, and prints what report makes of
// the answer. That gets the job as it then stands, or only its name if it cannot be read.
func steer(ctx context.Context, c *cli.Command, v *variables, body any, report func(wire.ListedJob, wire.Acted)) error {
	name, a, err := connectForJob(ctx, c, v)
	if err != nil {
		return err
	}
	acted, err := a.Act(ctx, name, c.Name, body)
	if err != nil {
		return a.withNextStep(err, listAsOperator)
	}
	job, _ := a.job(ctx, name) // the act is done either way
	job.Name = name
	report(job, acted)
	return nil
}

func pause(ctx context.Context, c *cli.Command, v *variables) error {
	return steer(ctx, c, v, struct{}{}, func(job wire.ListedJob, _ wire.Acted) {
		say(job.Name + " is paused.")
		sayIfRunning(job, "")
	})
}

func cancel(ctx context.Context, c *cli.Command, v *variables) error {
	return steer(ctx, c, v, struct{}{}, func(job wire.ListedJob, _ wire.Acted) {
		say(job.Name + " is told to stop within 5 s. Unless it is paused, its next tick runs as usual.")
	})
}

func resume(ctx context.Context, c *cli.Command, v *variables) error {
	skip := c.Bool("skip")
	return steer(ctx, c, v, wire.Resume{Skip: skip}, func(job wire.ListedJob, acted wire.Acted) {
		if !skip {
			say(job.Name + " is resumed, and makes up what its CatchUp allows.")
			return
		}
		say(job.Name + " is resumed, and all that it owed is missed.")
		sayMissed("These were dropped:", acted.Missed, zoneOf(job))
		if acted.Count() > 0 {
			say("It has dropped " + human.Count(acted.Count(), "rerun") + ".")
		}
		sayIfRunning(job, ", and gets no more attempts")
	})
}

func withdraw(ctx context.Context, c *cli.Command, v *variables) error {
	return steer(ctx, c, v, struct{}{}, func(job wire.ListedJob, acted wire.Acted) {
		say("Withdrew " + human.Count(acted.Count(), "rerun") + " of " + job.Name + ".")
		sayMissed("These count as missed, since a replica of an earlier release has erased whether they were owed:", acted.Missed, zoneOf(job))
		sayIfRunning(job, "")
	})
}

func sayMissed(heading string, missed []wire.Ticks, zone *time.Location) {
	if len(missed) > 0 {
		say(describeTicks(heading, missed, zone)...)
	}
}

func sayIfRunning(job wire.ListedJob, more string) {
	if job.RunningRunID != "" {
		say("Its run " + job.RunningRunID + " is still going" + more + ": cancel stops it.")
	}
}
