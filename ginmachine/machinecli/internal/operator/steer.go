package operator

import (
	"context"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
)

// steer posts the act that the command is named for. It returns the answer, and the job
// as it stands afterwards. If the job cannot be read then, only its Name is set.
func (o commands) steer(ctx context.Context, c *cli.Command, body any) (wire.ListedJob, wire.Acted, error) {
	name, a, err := o.openForJob(ctx, c)
	if err != nil {
		return wire.ListedJob{}, wire.Acted{}, err
	}
	acted, err := a.Act(ctx, name, c.Name, body)
	if err != nil {
		return wire.ListedJob{}, wire.Acted{}, a.withNextStep(err, listAsOperator)
	}
	job, _ := a.job(ctx, name) // the act is done, so this must not fail the command
	job.Name = name
	return job, acted, nil
}

func (o commands) pause(ctx context.Context, c *cli.Command) error {
	job, _, err := o.steer(ctx, c, struct{}{})
	if err != nil {
		return err
	}
	o.out.Say(job.Name + " is paused.")
	o.sayIfRunning(job, "")
	return nil
}

func (o commands) cancel(ctx context.Context, c *cli.Command) error {
	job, _, err := o.steer(ctx, c, struct{}{})
	if err != nil {
		return err
	}
	o.out.Say(job.Name + " is told to stop within 5 s. Unless it is paused, its next tick runs as usual.")
	return nil
}

func (o commands) resume(ctx context.Context, c *cli.Command) error {
	job, acted, err := o.steer(ctx, c, wire.Resume{Skip: c.Bool("skip")})
	if err != nil {
		return err
	}
	if !c.Bool("skip") {
		o.out.Say(job.Name + " is resumed, and makes up what its CatchUp allows.")
		return nil
	}
	o.out.Say(job.Name + " is resumed, and all that it owed is missed.")
	o.sayTicks("These were dropped:", acted.Missed, zoneOf(job))
	if acted.Count() > 0 {
		o.out.Say("It has dropped " + human.Count(acted.Count(), "rerun") + ".")
	}
	o.sayIfRunning(job, ", and gets no more attempts")
	return nil
}

func (o commands) withdraw(ctx context.Context, c *cli.Command) error {
	job, acted, err := o.steer(ctx, c, struct{}{})
	if err != nil {
		return err
	}
	o.out.Say("Withdrew " + human.Count(acted.Count(), "rerun") + " of " + job.Name + ".")
	o.sayTicks("These count as missed, since a replica of an earlier release has erased whether they were owed:", acted.Missed, zoneOf(job))
	// A withdraw leaves only the rerun that is going. Any other run must not be
	// named, since cancelling it would lose a real tick.
	if job.RerunTicks > 0 {
		o.sayIfRunning(job, "")
	}
	return nil
}

func (o commands) sayIfRunning(job wire.ListedJob, more string) {
	if job.RunningRunID != "" {
		o.out.Say("Its run " + job.RunningRunID + " is still going" + more + ": cancel stops it.")
	}
}
