package operator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
)

const (
	pollEvery = time.Second
	// maxOutage is how long the API may be unreachable during a wait, as in a deploy.
	maxOutage = 2 * time.Minute
)

// await waits for the rerun request with that ID, and returns nil if all of its ticks
// have succeeded. It decides by the request's tally alone. The runs of the given
// ticks are printed for the operator, and have no part in the result.
func (r *rerunRequest) await(ctx context.Context, id string, ticks []wire.Ticks) error {
	if id == "" {
		return r.cannotTell("the API is of an earlier release, and does not count a rerun's results")
	}
	answered := time.Now()
	for wait.Sleep(ctx, pollEvery) {
		job, err := r.api.job(ctx, r.job.Name)
		if err != nil && time.Since(answered) > maxOutage {
			return r.cannotTell("they stay queued, but " + err.Error())
		}
		if err != nil {
			continue
		}
		answered = time.Now()
		r.printRuns(ctx, ticks)

		i := slices.IndexFunc(job.RerunTallies, func(t wire.RerunTally) bool { return t.ID == id })
		if i < 0 {
			return r.cannotTell("the API no longer has this rerun's tally, which a replica of an earlier release erases")
		}
		if tally := job.RerunTallies[i]; tally.Pending() <= 0 {
			return r.conclude(tally)
		}
	}
	return errors.New("the wait was interrupted, and the ticks stay queued: withdraw takes them back")
}

func (r *rerunRequest) cannotTell(why string) error {
	return fmt.Errorf("cannot tell whether the ticks succeed: %s\nDo not queue them again: follow them with 'status %[2]s' and 'runs %[2]s'", why, r.job.Name)
}

func (r *rerunRequest) conclude(tally wire.RerunTally) error {
	if tally.Succeeded == tally.Ticks {
		r.out.Say("All have succeeded.")
		return nil
	}
	var causes []string
	if tally.Dropped > 0 {
		causes = append(causes, fmt.Sprintf("an operator has dropped %d, or the job has lost its schedule", tally.Dropped))
	}
	if tally.Failed > 0 {
		causes = append(causes, fmt.Sprintf("%d failed, and the command runs says why", tally.Failed))
	}
	return fmt.Errorf("%s did not succeed: %s", human.Count(tally.Ticks-tally.Succeeded, "tick"), strings.Join(causes, "; "))
}

// ignoreEarlierRuns keeps printRuns from printing the runs from before the request, unless they change.
func (r *rerunRequest) ignoreEarlierRuns(ctx context.Context) {
	r.printed = map[string]string{}
	history, _ := r.api.Runs(ctx, r.job.Name) // if this fails, those runs are printed too
	for _, run := range history {
		r.printed[run.ID] = r.describeRun(run)
	}
}

// printRuns prints each run of those ticks that is new or has changed.
func (r *rerunRequest) printRuns(ctx context.Context, ticks []wire.Ticks) {
	history, _ := r.api.Runs(ctx, r.job.Name) // if this fails, the next poll catches up
	for _, run := range slices.Backward(history) {
		line := r.describeRun(run)
		if r.printed[run.ID] != line && slices.ContainsFunc(ticks, func(s wire.Ticks) bool { return spans(s, run.Tick) }) {
			r.printed[run.ID] = line
			r.out.Say(line)
		}
	}
}

func (r *rerunRequest) describeRun(run store.Run) string {
	return fmt.Sprintf("%s  attempt %d  %s  %s", human.Clock(run.Tick.In(r.zone)), run.Attempt, run.Outcome, cmp.Or(run.Explanation(), run.Progress))
}
