package ledger

import (
	"cmp"
	"slices"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// waits follow the first failed attempts of a tick. The last one repeats.
var waits = []time.Duration{10 * time.Second, time.Minute, 5 * time.Minute, 30 * time.Minute}

// OpenRun is a run that has begun and not reported its end.
type OpenRun struct {
	RunID       string        `json:"runId"`
	Token       string        `json:"token"` // tells apart two requests that propose one run ID
	Tick        time.Time     `json:"tick,omitzero"`
	Attempt     int           `json:"attempt,omitempty"`
	Counted     bool          `json:"counted,omitempty"`   // it uses one of the tick's attempts
	Outcome     store.Outcome `json:"outcome,omitempty"`   // set if it was told to stop and has not
	KeyDigest   string        `json:"keyDigest,omitempty"` // of its caller's key
	CancelledBy string        `json:"cancelledBy,omitempty"`
	Skipped     bool          `json:"skipped,omitempty"` // its tick is dropped unless it succeeds
}

// Advice is what a job's error says about its tick's next attempt.
type Advice struct {
	GiveUp bool
	Wait   *time.Duration // nil for the usual
}

// Owes reports whether a tick is in the queue, or among the reruns.
func (l *Ledger) Owes(tick time.Time) bool { return l.Queue.Has(tick) || l.Reruns.Has(tick) }

func (l *Ledger) isRunning(tick time.Time) bool { return l.Open != nil && l.Open.Tick.Equal(tick) }

func (l *Ledger) triesOf(tick time.Time) *Tries {
	return cmp.Or(l.Queue.TriesOf(tick), l.Reruns.TriesOf(tick))
}

// tried returns nil unless a tick is owed, and has had a run since it was queued.
// So a run's end leaves alone a rerun that was asked for in the meantime.
func (l *Ledger) tried(tick time.Time) *Tries {
	if tries := l.triesOf(tick); tries != nil && tries.started() {
		return tries
	}
	return nil
}

// Begin opens a claim, and numbers its attempt.
func (l *Ledger) Begin(claim OpenRun) {
	l.Open = &claim
	l.Open.Attempt = 1
	l.Queue = l.Queue.splitAt(claim.Tick)
	l.Reruns = l.Reruns.splitAt(claim.Tick)
	tries := l.triesOf(claim.Tick)
	if tries == nil {
		return
	}
	l.Open.Attempt = tries.Attempts + 1
	l.UnservedSince = time.Time{}
	tries.TriedAt = l.now
	if claim.Counted {
		tries.Attempts++
		tries.RetryAt = time.Time{}
	}
}

// OpenToken is that of the open claim, or "".
func (l *Ledger) OpenToken() string {
	if l.Open == nil {
		return ""
	}
	return l.Open.Token
}

// Holds reports whether the open claim has that token.
func (l *Ledger) Holds(token string) bool { return l.Open != nil && l.Open.Token == token }

// Abandon closes the open claim, whose run has lost its lease and never reported.
func (l *Ledger) Abandon() {
	l.Events.Abandoned = l.Open
	l.close(cmp.Or(l.Open.Outcome, store.Abandoned))
}

// UndoBegin takes back the open claim, whose job never started.
func (l *Ledger) UndoBegin() {
	if tries := l.tried(l.Open.Tick); tries != nil {
		if l.Open.Counted {
			tries.Attempts--
		}
		if tries.Attempts <= 0 {
			*tries = Tries{}
		}
	}
	l.Open = nil
}

// End accounts for a finished run. A repeat does no harm, and nor does a run
// that was taken for abandoned: its success still settles its tick.
func (l *Ledger) End(token string, run store.Run, advice Advice) {
	if l.Holds(token) {
		l.setWait(run.Outcome, advice.Wait)
		l.TotalMs += run.DurationMs
		tries := l.tried(run.Tick)
		queuedAgain := l.Open.Counted && tries != nil && tries.Attempts == 0 // since this run began
		if advice.GiveUp && l.Open.CancelledBy == "" && tries != nil && !queuedAgain {
			l.giveUp(run.Tick, Permanent)
		}
		l.close(run.Outcome)
	}
	if run.Outcome == store.Succeeded {
		l.succeed(run)
	}
	if l.Open == nil {
		l.giveUpIfExhausted()
	}
}

// setWait holds back the next attempt of the open claim's tick.
func (l *Ledger) setWait(outcome store.Outcome, advised *time.Duration) {
	tries := l.tried(l.Open.Tick)
	if tries == nil {
		return
	}
	tries.TriedAt = l.now
	if !l.Open.Counted || outcome == store.Cancelled {
		return
	}
	nth := min(max(tries.Attempts, 1), len(waits))
	tries.RetryAt = l.now.Add(waits[nth-1])
	if advised != nil {
		tries.RetryAt = l.now.Add(*advised)
	}
}

// succeed is Credit for a run that has just ended, which also makes good a rerun or a loss.
func (l *Ledger) succeed(run store.Run) {
	l.endFailing(run.Tick)
	l.Credit(run)
	if l.tried(run.Tick) != nil {
		l.Reruns = l.Reruns.withoutTick(run.Tick)
	}
	l.markRerunOptional(run.Tick)
	l.unlist(run.Tick)
}

// Credit takes note of a run if it has succeeded, whoever ran it and however long ago.
func (l *Ledger) Credit(run store.Run) {
	if run.Outcome != store.Succeeded {
		return
	}
	l.LastSuccess = later(l.LastSuccess, run.EndedAt())
	if l.Queue.Has(run.Tick) {
		l.endFailing(run.Tick)
	}
	if !run.Tick.IsZero() {
		l.Settle(run.Tick)
	}
}

// endFailing takes a tick that has succeeded, and is not yet settled.
func (l *Ledger) endFailing(tick time.Time) {
	isSuccessor := l.Owes(tick) && !l.Owes(l.FailedTick)
	if isSuccessor || tick.Equal(l.FailedTick) {
		l.FailedTick = time.Time{}
	}
}

func (l *Ledger) close(outcome store.Outcome) {
	claim := l.Open
	l.Open = nil
	if l.Runs == nil {
		l.Runs = map[store.Outcome]int64{}
	}
	l.Runs[outcome]++
	switch {
	case outcome == store.Succeeded:
	case l.tried(claim.Tick) == nil: // any rerun was asked for after a cancellation, and stands
		l.lose(l.markRerunOptional(claim.Tick), Cancelled)
	case claim.CancelledBy != "":
		l.giveUp(claim.Tick, Cancelled)
	case claim.Skipped:
		l.skip(claim.Tick)
	case outcome != store.Cancelled:
		l.FailedTick = claim.Tick
	}
}

func (l *Ledger) skip(tick time.Time) {
	l.undoReruns(l.Reruns.only(tick), Skipped)
	l.lose(l.Queue.only(tick), Skipped)
	l.forget(tick)
}

func (l *Ledger) forget(tick time.Time) {
	l.Queue = l.Queue.withoutTick(tick)
	l.Reruns = l.Reruns.withoutTick(tick)
}

func (l *Ledger) giveUpIfExhausted() {
	for _, q := range []*Queue{&l.Queue, &l.Reruns} {
		for len(*q) > 0 && (*q)[0].Attempts >= l.rules.Attempts {
			l.giveUp(q.First(), OutOfAttempts)
		}
	}
}

// giveUp settles an owed tick as failed. A rerun's failure is counted, but loses
// its tick only if that was owed or lost before.
func (l *Ledger) giveUp(tick time.Time, cause Cause) {
	wasLost := l.unlist(tick)
	rerun := l.Reruns.only(tick)
	if len(rerun) > 0 && rerun[0].Basis == Optional && !wasLost {
		l.Failed++
		l.Events.FailedReruns = append(l.Events.FailedReruns, lossOf(rerun[0], cause, l.now))
	} else {
		l.lose(slices.Concat(l.Queue.only(tick), rerun), cause)
	}
	l.forget(tick)
	l.FailedTick = tick
}
