package machinecli

import (
	"context"
	"fmt"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
)

// listedTicks is how many ticks are printed before the last one.
const listedTicks = 10

func rerun(ctx context.Context, c *cli.Command, v *variables) error {
	name, err := jobArgument(c, c.NArg())
	if err != nil {
		return err
	}
	if _, _, err := splitMoments(c.Args().Tail()); err != nil { // before any call
		return err
	}
	a, err := v.connect(ctx, localOperator)
	if err != nil {
		return err
	}
	job, err := a.job(ctx, name)
	if err != nil {
		return a.withNextStep(err, listAsOperator)
	}
	from, to, err := readRange(c.Args().Tail(), zoneOf(job))
	if err != nil {
		return err
	}
	var schedule ledger.Schedule
	if err := schedule.UnmarshalText([]byte(job.Schedule)); err != nil {
		return fmt.Errorf("the API is newer than this program: %w", err)
	}
	if c.Bool("dry-run") {
		return listRerun(job, schedule, from, to)
	}

	watch, err := newRerunWatch(ctx, a, job)
	if err != nil {
		return a.withNextStep(err, listAsOperator)
	}
	acted, err := a.Act(ctx, name, "rerun", wire.Rerun{From: wire.Stamp(from), To: wire.Stamp(to)})
	if err != nil {
		return a.withNextStep(err, listAsOperator)
	}
	ticks := ticksFrom(schedule, from, acted.Count())
	say("Queued " + human.Count(acted.Count(), "tick") + " of " + name + ":")
	printTicks(ticks, zoneOf(job), listedTicks)
	if job.Paused != nil {
		say("The job is paused, so they run once it is resumed. Until then, withdraw takes them back.")
	} else {
		say("A scheduler starts them within 30 s. Until then, withdraw takes them back.")
	}
	if !c.Bool("wait") {
		return nil
	}
	return watch.await(ctx, ticks)
}

func listRerun(job wire.ListedJob, schedule ledger.Schedule, from, to time.Time) error {
	queue, err := ledger.RerunRange(schedule, from, to, time.Now())
	if err != nil {
		return err
	}
	say("This would queue " + human.Count(queue.Count(), "tick") + " of " + job.Name + ":")
	printTicks(ticksFrom(schedule, from, queue.Count()), zoneOf(job), ledger.MaxRerun)
	return nil
}

func ticksFrom(schedule ledger.Schedule, from time.Time, count int64) (ticks []time.Time) {
	tick := from.Add(-time.Nanosecond)
	for i := int64(0); i < count && !schedule.None(); i++ {
		tick = schedule.Next(tick)
		ticks = append(ticks, tick)
	}
	return ticks
}

// printTicks prints that many, and the last one.
func printTicks(ticks []time.Time, zone *time.Location, most int) {
	for i, tick := range ticks {
		switch {
		case i < most || i == len(ticks)-1:
			say("  " + when(tick, zone))
		case i == most:
			say("  …")
		}
	}
}
