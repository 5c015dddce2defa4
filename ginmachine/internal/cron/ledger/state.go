package ledger

import (
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// Ending is how a run ended, as far as the job's state depends on that.
type Ending struct {
	Tick   time.Time `json:"tick,omitzero"`
	Failed bool      `json:"failed,omitempty"`
}

// State returns the first of package wire's states that fits. It depends only on the
// ledger and on whether a run holds the lock, so every reader gives the same answer.
func (l *Ledger) State(locked bool) string {
	switch {
	case l.Paused != nil:
		return wire.StatePaused
	case l.isFailing():
		return wire.StateFailing
	case locked:
		return wire.StateRunning
	case l.Lateness() > wire.LateAfter:
		return wire.StateLate
	}
	return wire.StateOK
}

// isFailing reports whether a tick has failed with no success since, the latest
// run has failed, or the open run ignores the order to stop.
func (l *Ledger) isFailing() bool {
	lastRunFailed := l.LastRun != nil && l.LastRun.Failed
	isStuck := l.Open != nil && l.Open.StuckAs != ""
	return !l.FailedTick.IsZero() || lastRunFailed || isStuck
}

// recordUnsuccessful sets LastRun for a run that has not succeeded. Whether its
// tick is tried again must have been decided.
//
// Two kinds of cancelled run are no failure: one whose tick will be tried again,
// as after a deploy, and an optional rerun. They leave the job as it was.
func (l *Ledger) recordUnsuccessful(run *OpenRun, outcome store.Outcome, reason string, wasOptional bool) {
	switch {
	case wasOptional && run.CancelledBy != "":
		// The operator has given up on this rerun, so its earlier attempts no longer count either.
		if l.LastRun == nil || l.LastRun.Tick.Equal(run.Tick) {
			l.LastRun = &Ending{Tick: run.Tick}
		}
	case outcome == store.Cancelled && (wasOptional || l.Owes(run.Tick)):
		if l.LastRun == nil {
			l.LastRun = &Ending{Tick: run.Tick}
		}
	default:
		l.LastRun = &Ending{Tick: run.Tick, Failed: true}
		l.FailureReason = reason
	}
}

// markFailed makes the job failing until that tick or a later one succeeds.
// An optional rerun does not, since no work is missing if it fails.
func (l *Ledger) markFailed(tick time.Time) {
	if !l.isOptionalRerun(tick) {
		l.FailedTick = later(l.FailedTick, tick)
	}
}

// clearFailedTick is called when a tick has succeeded, before it is settled. The
// failure ends if it is that tick's own. It also ends if the failed tick is lost,
// and a later tick has now succeeded for the first time.
func (l *Ledger) clearFailedTick(tick time.Time) {
	isFirstSuccess := l.Owes(tick) && !l.isOptionalRerun(tick)
	isSuccessor := isFirstSuccess && tick.After(l.FailedTick) && !l.Owes(l.FailedTick)
	if isSuccessor || tick.Equal(l.FailedTick) {
		l.FailedTick = time.Time{}
	}
}
