package operator

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/client"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/schedule"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/command"
)

func (o commands) rerun(ctx context.Context, c *cli.Command) error {
	name, err := firstJobArgument(c)
	if err != nil {
		return err
	}
	if err := checkRerunArguments(c); err != nil {
		return err
	}
	a, err := o.open(ctx)
	if err != nil {
		return err
	}
	job, err := a.job(ctx, name)
	if err != nil {
		return a.withNextStep(err, listAsOperator)
	}
	r := &rerunRequest{commands: o, api: a, job: job, zone: zoneOf(job), dryRun: c.Bool("dry-run"), wait: c.Bool("wait")}
	if c.Bool("lost") {
		return r.rerunLost(ctx)
	}
	return r.rerunRange(ctx, c.Args().Tail())
}

// checkRerunArguments finds wrong usage before any call is made.
func checkRerunArguments(c *cli.Command) error {
	hasRange := c.NArg() > 1
	if hasRange == c.Bool("lost") {
		return command.UsageError("rerun takes either -lost, or a range such as 2027-01-11 2027-01-18")
	}
	if !hasRange {
		return nil
	}
	_, _, err := splitMoments(c.Args().Tail())
	return err
}

// rerunRequest is one use of the command rerun.
type rerunRequest struct {
	commands
	api    api
	job    wire.ListedJob // as it was before the request
	zone   *time.Location
	dryRun bool
	wait   bool

	printed map[string]string // the latest line that -wait has for each run, by ID
}

func (r *rerunRequest) rerunRange(ctx context.Context, arguments []string) error {
	from, to, err := readRange(arguments, r.zone)
	if err != nil {
		return err
	}
	var current *schedule.Schedule
	if r.job.Schedule != "" {
		if current, err = schedule.Parse(r.job.Schedule); err != nil {
			return fmt.Errorf("the API is newer than this program: the schedule %.60q: %w", r.job.Schedule, err)
		}
	}
	if r.dryRun {
		ticks, err := wire.RerunRange(current, from, to, time.Now())
		if err != nil {
			return err
		}
		r.out.Say(r.heading("This would queue", ticks.Count))
		r.out.Say(describeRange(r.job, current, from, to, ticks.Count, wire.MaxRerun)...)
		return nil
	}

	acted, err := r.post(ctx, wire.Rerun{From: wire.Stamp(from), To: wire.Stamp(to)})
	if err != nil {
		return err
	}
	r.out.Say(r.heading("Queued", acted.Count()))
	if current != nil { // it is nil only if a deploy has just given the job a schedule
		r.out.Say(describeRange(r.job, current, from, to, acted.Count(), listedTicks)...)
	}
	return r.follow(ctx, acted.RerunID, []wire.Ticks{{First: from, Last: to}})
}

func (r *rerunRequest) rerunLost(ctx context.Context) error {
	lost := slices.SortedFunc(slices.Values(r.job.Lost), func(a, b wire.Ticks) int { return a.First.Compare(b.First) })
	if r.dryRun {
		return r.dryRunLost(lost)
	}

	acted, err := r.post(ctx, wire.Rerun{Lost: true})
	if err != nil {
		return err
	}
	queued := slices.DeleteFunc(lost, func(s wire.Ticks) bool { return slices.ContainsFunc(acted.Missed, startsAt(s.First)) })
	var errStillLost error
	if len(acted.Missed) > 0 {
		errStillLost = fmt.Errorf("%s could not be queued: check that each is still needed, and run it once with trigger -key %s@TIME", human.Count(countTicks(acted.Missed), "lost tick"), r.job.Name)
	}
	if acted.Count() > 0 || errStillLost == nil {
		r.sayLost("Queued", acted.Count(), queued)
	}
	r.sayTicks("These stay lost, because the API does not know which schedule they were of:", acted.Missed, r.zone)
	if acted.Count() == 0 {
		return errStillLost
	}
	return errors.Join(r.follow(ctx, acted.RerunID, queued), errStillLost)
}

func (r *rerunRequest) dryRunLost(lost []wire.Ticks) error {
	count := countTicks(lost)
	if err := wire.CheckLostCount(count); err != nil {
		r.sayTicks("These are lost:", lost, r.zone)
		return err
	}
	r.sayLost("This would queue", count, lost)
	current, err := schedule.Parse(r.job.Schedule)
	if slices.ContainsFunc(lost, func(s wire.Ticks) bool { return err != nil || !s.AreOf(current) }) {
		r.out.Say("Some are of an earlier schedule. The API queues those only if it still knows that schedule.")
	}
	return nil
}

func (r *rerunRequest) sayLost(verb string, count int64, lost []wire.Ticks) {
	if count == 0 {
		r.out.Say(r.job.Name + " has no lost ticks to queue.")
		return
	}
	r.out.Say(describeTicks(r.heading(verb, count), lost, r.zone)...)
}

func (r *rerunRequest) heading(verb string, count int64) string {
	return verb + " " + human.Count(count, "tick") + " of " + r.job.Name + ":"
}

// post sends the request once. It is not safe to repeat: if the first one was queued
// and has run, a second one runs the ticks again.
func (r *rerunRequest) post(ctx context.Context, body wire.Rerun) (wire.Acted, error) {
	if r.wait {
		r.ignoreEarlierRuns(ctx)
	}
	acted, err := r.api.Act(ctx, r.job.Name, "rerun", body)
	if client.MayHaveActed(err) {
		return acted, fmt.Errorf("%w\nThe rerun may have been queued all the same. Look before you repeat it: 'status %[2]s' lists the reruns that are waiting, and 'runs %[2]s' those that have run", err, r.job.Name)
	}
	return acted, r.api.withNextStep(err, listAsOperator)
}

// follow says what happens next to the queued ticks and, with -wait, waits for them.
func (r *rerunRequest) follow(ctx context.Context, id string, ticks []wire.Ticks) error {
	if r.job.Paused != nil {
		r.out.Say("The job is paused, so they run once it is resumed. Until then, withdraw takes them back.")
	} else {
		r.out.Say("A scheduler starts them within 30 s. Until then, withdraw takes them back.")
	}
	if !r.wait {
		return nil
	}
	return r.await(ctx, id, ticks)
}

func countTicks(stretches []wire.Ticks) (count int64) {
	for _, s := range stretches {
		count += s.Count
	}
	return count
}

func startsAt(t time.Time) func(wire.Ticks) bool {
	return func(s wire.Ticks) bool { return s.First.Equal(t) }
}

// spans reports whether t lies between a stretch's first and last tick, both included.
func spans(s wire.Ticks, t time.Time) bool { return !t.Before(s.First) && !t.After(s.Last) }
