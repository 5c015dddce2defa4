package machinecli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
)

const (
	lookEvery = time.Second
	// outagePatience carries a wait through a deploy of the API.
	outagePatience = 2 * time.Minute
)

// rerunWatch follows the runs that a rerun leads to.
type rerunWatch struct {
	api    api
	before wire.ListedJob
	zone   *time.Location

	earlier   map[string]bool   // by ID, whether a run had ended before the rerun; it has all that were seen
	shown     map[string]string // the last line of each run, by ID
	succeeded map[int64]bool    // by tick
	overrun   bool              // runs have come and left the history between two looks
	dropped   bool              // an operator has dropped reruns meanwhile
}

// newRerunWatch notes how the job stands before the rerun.
func newRerunWatch(ctx context.Context, a api, job wire.ListedJob) (*rerunWatch, error) {
	w := &rerunWatch{api: a, before: job, zone: zoneOf(job), earlier: map[string]bool{}, shown: map[string]string{}, succeeded: map[int64]bool{}}
	history, err := a.Runs(ctx, job.Name)
	for _, r := range history {
		w.earlier[r.ID] = r.Outcome != store.Running
	}
	return w, err
}

// await returns nil once all of the ticks have succeeded.
func (w *rerunWatch) await(ctx context.Context, ticks []time.Time) error {
	answered := time.Now()
	for wait.Sleep(ctx, lookEvery) {
		job, err := w.look(ctx, ticks)
		switch {
		case err != nil && time.Since(answered) > outagePatience:
			return w.api.withNextStep(fmt.Errorf("the ticks stay queued, but %w", err), listAsOperator)
		case err != nil:
		case job.RerunTicks == 0 || len(w.succeeded) == len(ticks):
			return w.conclude(job, len(ticks)-len(w.succeeded))
		default:
			answered = time.Now()
		}
	}
	return errors.New("the wait was interrupted, and the ticks stay queued: withdraw takes them back")
}

// look reads the state first, so that the runs are never older than it.
func (w *rerunWatch) look(ctx context.Context, ticks []time.Time) (wire.ListedJob, error) {
	job, err := w.api.job(ctx, w.before.Name)
	if err != nil {
		return job, err
	}
	if act := job.LastAct; act != nil && (act.Verb == "withdraw" || (act.Verb == "resume" && act.Detail != "")) {
		w.dropped = true
	}
	history, err := w.api.Runs(ctx, job.Name)
	if len(history) == store.DefaultLimits.History {
		_, seenOldest := w.earlier[history[len(history)-1].ID]
		w.overrun = w.overrun || !seenOldest
	}
	for _, r := range slices.Backward(history) {
		if w.earlier[r.ID] {
			continue
		}
		w.earlier[r.ID] = false
		if slices.ContainsFunc(ticks, r.Tick.Equal) {
			w.note(r)
		}
	}
	return job, err
}

func (w *rerunWatch) note(r store.Run) {
	if r.Outcome == store.Succeeded {
		w.succeeded[r.Tick.Unix()] = true
	}
	line := fmt.Sprintf("%s  attempt %d  %s  %s", human.Clock(r.Tick.In(w.zone)), r.Attempt, r.Outcome, cmp.Or(r.Explanation(), r.Progress))
	if w.shown[r.ID] != line {
		w.shown[r.ID] = line
		say(line)
	}
}

// conclude takes the number of ticks that were not seen to succeed.
func (w *rerunWatch) conclude(job wire.ListedJob, unseen int) error {
	noneLost := job.MissedTicks == w.before.MissedTicks && job.FailedTicks == w.before.FailedTicks
	switch {
	case unseen == 0 || (w.overrun && noneLost && !w.dropped):
		say("All have succeeded.")
		return nil
	case w.overrun:
		return errors.New("some ticks have failed or were dropped: the command status JOB shows more")
	case w.dropped:
		return fmt.Errorf("%s did not succeed: an operator has dropped the reruns", human.Count(int64(unseen), "tick"))
	}
	return fmt.Errorf("%s did not succeed: the command runs says why", human.Count(int64(unseen), "tick"))
}
