package ledger

import (
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// clockTolerance is how far two clocks may differ without either counting as wrong.
const clockTolerance = time.Minute

// IsAheadOfClock reports whether ticks have been enqueued that are still in the
// future. Either a replica's clock was ahead, or this one's is behind.
// No new tick is enqueued until the clock gets there, or the job is rewound.
func (l *Ledger) IsAheadOfClock() bool {
	return !l.Source.Schedule.None() && l.EnqueueAfter().Sub(l.now) > clockTolerance
}

// rewind takes back what a clock that was ahead has written. Afterwards, future
// ticks are neither owed nor lost, and each is enqueued when its time comes.
// The exceptions are those that the history shows to have succeeded.
//
// The counts of lost ticks stay, since a stored count never falls.
func (l *Ledger) rewind(history []store.Run) {
	past := func(q Queue) Queue { return q.upTo(l.now) }

	l.EnqueuedThrough = earlier(l.EnqueuedThrough, l.now.Truncate(time.Second))
	l.Source.Since = earlier(l.Source.Since, l.now)
	l.Queue = past(l.Queue)
	l.filterReruns(past, rerunDropped)
	for _, q := range []Queue{l.Queue, l.Reruns} {
		for i := range q {
			l.rewindTries(&q[i].Tries)
			l.rewindTries(&q[i].TriesBefore)
		}
	}

	var losses []Loss
	for _, loss := range l.Losses {
		l.capAtNow(&loss.Found)
		if loss.Last.After(l.now) {
			losses = append(losses, l.filterLoss(loss, past)...)
		} else {
			losses = append(losses, loss)
		}
	}
	l.Losses = losses
	l.Replaced = nil // only now, since filterLoss may need their schedules

	if l.FailedTick.After(l.now) {
		l.FailedTick = time.Time{}
	}
	for _, t := range []*time.Time{&l.LastSuccess, &l.LastLoss, &l.Resumed, &l.UnservedSince} {
		l.capAtNow(t)
	}
	for _, run := range history {
		if run.Outcome == store.Succeeded && run.Tick.After(l.EnqueuedThrough) {
			l.Settle(run.Tick)
		}
	}
}

// rewindTries ends a wait for a retry that was set by the wrong clock.
func (l *Ledger) rewindTries(tries *Tries) {
	if tries.TriedAt.After(l.now) {
		tries.TriedAt = l.now
		l.capAtNow(&tries.RetryAt)
	}
}

func (l *Ledger) capAtNow(t *time.Time) {
	if t.After(l.now) {
		*t = l.now
	}
}
