package ledger

import (
	"cmp"
	"slices"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

const maxExpiredRuns = 20

// retryWaits are the waits after a tick's first, second, third and later failed attempts.
var retryWaits = []time.Duration{10 * time.Second, time.Minute, 5 * time.Minute, 30 * time.Minute}

// OpenRun is a run that has begun and has not reported its end. A job has at most one.
type OpenRun struct {
	RunID string `json:"runId"`
	// Token is random. It tells apart two requests that propose the same run ID.
	Token   string    `json:"token"`
	Tick    time.Time `json:"tick,omitzero"`
	Attempt int       `json:"attempt,omitempty"`
	// UsesAttempt says that the run uses up one of its tick's attempts. A trigger by hand does not.
	UsesAttempt bool `json:"counted,omitempty"`
	// StuckAs is set only for a run that was told to stop and has not. It is the
	// outcome that the run counts as if it never reports.
	StuckAs store.Outcome `json:"outcome,omitempty"`
	// KeyDigest is the digest of the idempotency key that the run was triggered with.
	KeyDigest   string `json:"keyDigest,omitempty"`
	CancelledBy string `json:"cancelledBy,omitempty"` // an operator's machine ID
	// NoRetry says that an operator has skipped or withdrawn the tick while it
	// ran. Unless this run succeeds, the tick is dropped.
	NoRetry bool `json:"skipped,omitempty"`
}

// ExpiredRun is a run that lost its lease, and was closed by another replica. If
// its own replica was only frozen, it reads here how the run counted.
type ExpiredRun struct {
	Token     string `json:"token"`
	Completed bool   `json:"completed,omitempty"`
}

// Advice is what a job's error says about its tick's next attempt.
type Advice struct {
	GiveUp bool
	Wait   *time.Duration // nil for the usual wait
}

// Owes reports whether a tick has yet to run: it is in the queue, or among the reruns.
func (l *Ledger) Owes(tick time.Time) bool { return l.Queue.Has(tick) || l.Reruns.Has(tick) }

// IsOpen reports whether the open run has that token.
func (l *Ledger) IsOpen(token string) bool { return l.Open != nil && l.Open.Token == token }

// OpenToken returns the open run's token, or "".
func (l *Ledger) OpenToken() string {
	if l.Open == nil {
		return ""
	}
	return l.Open.Token
}

// ExpiredRun looks up a run that was closed after its lease had expired.
func (l *Ledger) ExpiredRun(token string) (_ ExpiredRun, found bool) {
	i := slices.IndexFunc(l.ExpiredRuns, func(run ExpiredRun) bool { return run.Token == token })
	if i < 0 {
		return ExpiredRun{}, false
	}
	return l.ExpiredRuns[i], true
}

func (l *Ledger) isRunning(tick time.Time) bool { return l.Open != nil && l.Open.Tick.Equal(tick) }

func (l *Ledger) triesOf(tick time.Time) *Tries {
	return cmp.Or(l.Queue.TriesOf(tick), l.Reruns.TriesOf(tick))
}

// startedTries returns the tries of an owed tick that has had a run since it was
// queued, and otherwise nil. A rerun that was asked for during a run has none,
// so the end of that run leaves the rerun alone.
func (l *Ledger) startedTries(tick time.Time) *Tries {
	if tries := l.triesOf(tick); tries != nil && tries.started() {
		return tries
	}
	return nil
}

// Begin opens a run, and gives it its attempt's number. No other run may be open.
func (l *Ledger) Begin(run OpenRun) {
	l.Open = &run
	l.Open.Attempt = 1
	l.Queue = l.Queue.splitAt(run.Tick)
	l.Reruns = l.Reruns.splitAt(run.Tick)
	tries := l.triesOf(run.Tick)
	if tries == nil {
		return
	}
	l.Open.Attempt = tries.Attempts + 1
	l.UnservedSince = time.Time{}
	tries.TriedAt = l.now
	if run.UsesAttempt {
		tries.Attempts++
		tries.RetryAt = time.Time{}
	}
}

// UndoBegin takes back the open run, whose job never started. Its tick gets the attempt back.
func (l *Ledger) UndoBegin() {
	if tries := l.startedTries(l.Open.Tick); tries != nil {
		if l.Open.UsesAttempt {
			tries.Attempts--
		}
		if tries.Attempts <= 0 {
			*tries = Tries{}
		}
	}
	l.Open = nil
}

// MarkStuck records that the open run was told to stop and has not.
func (l *Ledger) MarkStuck(outcome store.Outcome) { l.Open.StuckAs = outcome }

// ApplyCompletion takes note that the open run has completed: its job has called
// sqlstore.Complete, and that transaction has committed. That is its
// tick's success, although the run stays open until its job returns. A rerun
// that is asked for after this call needs a run of its own.
func (l *Ledger) ApplyCompletion(run store.Run) {
	l.openCompleted = true
	l.succeed(run, true)
}

// CloseCompleted closes the open run, which has committed but has lost its lease without reporting.
func (l *Ledger) CloseCompleted(run store.Run) {
	token := l.Open.Token
	l.Events.ClosedAsCompleted = l.Open
	l.End(token, run, Advice{})
	l.ExpiredRuns = pushed(l.ExpiredRuns, ExpiredRun{Token: token, Completed: true}, maxExpiredRuns)
}

// Abandon closes the open run, which has lost its lease without committing or reporting.
func (l *Ledger) Abandon() {
	l.Events.Abandoned = l.Open
	l.ExpiredRuns = pushed(l.ExpiredRuns, ExpiredRun{Token: l.Open.Token}, maxExpiredRuns)
	reason := store.Run{Outcome: store.Abandoned}.Explanation()
	l.close(cmp.Or(l.Open.StuckAs, store.Abandoned), reason, Advice{})
}

// End records that the run with that token has finished.
//
// The run need not be open any more. If the same end is recorded twice, the
// second changes nothing. If the run was abandoned and has succeeded after all,
// its success still settles its tick.
func (l *Ledger) End(token string, run store.Run, advice Advice) {
	if closed, _ := l.ExpiredRun(token); closed.Completed {
		return // CloseCompleted has recorded its success
	}
	isOpen := l.IsOpen(token)
	if isOpen {
		l.setRetryWait(run.Outcome, advice.Wait)
		l.TotalMs += run.DurationMs
		l.close(run.Outcome, run.Reason, advice)
	}
	if run.Outcome == store.Succeeded {
		l.succeed(run, isOpen || run.EndedAt().After(l.rerunAskedAt(run.Tick)))
	}
	if l.Open == nil {
		l.giveUpIfOutOfAttempts()
	}
}

// setRetryWait sets when the open run's tick may be tried next.
func (l *Ledger) setRetryWait(outcome store.Outcome, advised *time.Duration) {
	tries := l.startedTries(l.Open.Tick)
	if tries == nil {
		return
	}
	tries.TriedAt = l.now
	if !l.Open.UsesAttempt || outcome == store.Cancelled {
		return
	}
	nth := min(max(tries.Attempts, 1), len(retryWaits))
	tries.RetryAt = l.now.Add(retryWaits[nth-1])
	if advised != nil {
		tries.RetryAt = l.now.Add(*advised)
	}
}

// close adds the open run to the totals. If it has not succeeded, close also decides whether
// its tick is tried again, and whether the job is now failing.
func (l *Ledger) close(outcome store.Outcome, reason string, advice Advice) {
	run := l.Open
	l.Open = nil
	if l.Runs == nil {
		l.Runs = map[store.Outcome]int64{}
	}
	l.Runs[outcome]++
	if outcome == store.Succeeded {
		l.LastRun = &Ending{Tick: run.Tick}
		return
	}
	wasOptional := l.isOptionalRerun(run.Tick)
	l.decideRetry(run, outcome, advice)
	l.recordUnsuccessful(run, outcome, reason, wasOptional)
}

// decideRetry leaves the tick of an unsuccessful run owed, or settles it as lost.
func (l *Ledger) decideRetry(run *OpenRun, outcome store.Outcome, advice Advice) {
	tries := l.startedTries(run.Tick)
	if tries == nil {
		// The run had no owed tick, or an operator cancelled it and then asked for a
		// rerun. In that case an owed tick is lost to the cancellation, and the rerun stays.
		if rerun := l.Reruns.only(run.Tick); len(rerun) > 0 && rerun[0].Basis == Owed {
			l.lose(rerun, CancelledByOperator)
			l.settleBehindRerun(run.Tick, true)
		}
		return
	}
	// A rerun that was asked for during the run has reset the attempts, and overrules the job's advice.
	hasFreshAttempts := run.UsesAttempt && tries.Attempts == 0
	switch {
	case run.CancelledBy != "":
		l.giveUp(run.Tick, CancelledByOperator)
	case advice.GiveUp && !hasFreshAttempts:
		l.giveUp(run.Tick, Permanent)
	case run.NoRetry:
		l.skip(run.Tick)
	case outcome != store.Cancelled:
		l.markFailed(run.Tick)
	}
}

// succeed records a run's success. It settles the tick, and takes it off the
// list of losses. With countsAsRerun, it also ends the tick's rerun, if that has started.
func (l *Ledger) succeed(run store.Run, countsAsRerun bool) {
	l.clearFailedTick(run.Tick)
	l.SettleIfSucceeded(run)
	if countsAsRerun && l.startedTries(run.Tick) != nil {
		l.endRerun(run.Tick, rerunSucceeded)
	}
	l.settleBehindRerun(run.Tick, false)
	l.unlist(run.Tick)
	if !l.isFailing() {
		l.FailureReason = ""
	}
}

// SettleIfSucceeded settles the tick of a run that has succeeded, whichever replica
// ran it and however long ago. Unlike End, it leaves reruns and losses alone, since
// the success may be older than they are.
func (l *Ledger) SettleIfSucceeded(run store.Run) {
	if run.Outcome != store.Succeeded {
		return
	}
	l.LastSuccess = later(l.LastSuccess, run.EndedAt())
	if l.Queue.Has(run.Tick) {
		l.clearFailedTick(run.Tick)
	}
	l.Settle(run.Tick)
}

// skip drops a tick whose last allowed run has not succeeded, and counts it as missed if it was owed.
func (l *Ledger) skip(tick time.Time) {
	l.undoReruns(l.Reruns.only(tick), Skipped)
	l.lose(l.Queue.only(tick), Skipped)
	l.dequeueUnsuccessful(tick)
}

func (l *Ledger) dequeueUnsuccessful(tick time.Time) {
	l.Queue = l.Queue.withoutTick(tick)
	l.endRerun(tick, rerunFailed)
}

// giveUpIfOutOfAttempts gives up every tick that has used up its attempts. No run may be open.
// Such a tick need not be the oldest, since a rerun or a withdrawal can put another in front of it.
func (l *Ledger) giveUpIfOutOfAttempts() {
	for _, s := range slices.Concat(l.Queue, l.Reruns) {
		if s.Attempts >= l.rules.Attempts {
			l.giveUp(s.First, OutOfAttempts)
		}
	}
}

// giveUp settles an owed tick as failed. The failure of an optional rerun is
// counted too, but its tick is not listed as lost, since it was not lost before.
func (l *Ledger) giveUp(tick time.Time, cause Cause) {
	rerun := l.Reruns.only(tick)
	if l.isOptionalRerun(tick) {
		l.Failed++
		l.Events.FailedReruns = append(l.Events.FailedReruns, lossOf(rerun[0], cause, l.now))
	} else {
		l.markFailed(tick)
		l.unlist(tick) // or a tick that was lost before would be listed twice
		l.lose(slices.Concat(l.Queue.only(tick), rerun), cause)
	}
	l.dequeueUnsuccessful(tick)
}
