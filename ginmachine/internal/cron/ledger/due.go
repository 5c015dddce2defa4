package ledger

import (
	"slices"
	"time"
)

// Due is what a job's ticks ask for.
type Due struct {
	Tick  time.Time     // the tick to run now, or zero
	Rerun bool          // that tick is one
	At    time.Time     // when there is or was one to run; zero for never
	Late  time.Duration // the longest that a tick has been waiting to start
	// Ahead is how far the ticks that were taken on reach beyond the clock.
	// Some clock was that far ahead, and no new tick comes until then.
	ClockSkew time.Duration
}

// Review settles what time has settled, and returns what is due. It follows
// Advance, and the closing of a claim whose lease is over.
func (l *Ledger) Review(running bool) Due {
	if !running { // a tick is not lost while its run may yet succeed
		l.giveUpIfExhausted()
		l.dropIfUnscheduled()
		l.dropTooLate()
		l.overtake()
	}
	due := Due{At: l.DueAt()}
	if !l.Source.Schedule.None() {
		due.ClockSkew = max(l.EnqueueAfter().Sub(l.now), 0)
	}
	if l.Paused != nil {
		return due
	}
	if l.hasCome(l.queueDueAt()) {
		due.Tick = l.Queue.First()
	} else if l.hasCome(l.rerunDueAt()) {
		due.Tick = l.Reruns.First()
		due.Rerun = true
	}
	if since := l.waitingSince(); !since.IsZero() {
		due.Late = max(l.now.Sub(later(since, l.Resumed)), 0)
	}
	return due
}

func (l *Ledger) hasCome(t time.Time) bool { return !t.IsZero() && !t.After(l.now) }

// dropTooLate drops the ticks that have not first started within StartWithin.
func (l *Ledger) dropTooLate() {
	if l.rules.StartWithin == 0 {
		return
	}
	deadline := justBefore(l.now.Add(-l.rules.StartWithin))
	var kept, dropped Queue
	for _, s := range l.Queue.upTo(deadline) {
		rest := Queue{s}
		if s.started() {
			kept = append(kept, rest.upTo(s.First)...)
			rest = rest.after(s.First)
		}
		dropped = append(dropped, rest...)
	}
	if len(dropped) > 0 {
		l.Queue = slices.Concat(kept, l.Queue.after(deadline))
		l.UnservedSince = time.Time{}
		l.lose(dropped, TooLate)
	}
}

// Backlog returns the oldest owed ticks that are older than age.
func (l *Ledger) Backlog(age time.Duration, most int) (ticks []time.Time) {
	var tick time.Time
	for len(ticks) < most {
		tick = l.nextOwed(tick)
		if tick.IsZero() || l.now.Sub(tick) <= age {
			break
		}
		ticks = append(ticks, tick)
	}
	return ticks
}

// overtake drops the due ticks that are neither the latest nor within CatchUp.
func (l *Ledger) overtake() {
	latest := l.Queue.upTo(l.now).Last()
	if latest.IsZero() {
		return
	}
	oldestKept := earlier(latest, l.now.Add(-l.rules.CatchUp))
	overtaken := l.Queue.upTo(justBefore(oldestKept))
	if len(overtaken) == 0 {
		return
	}
	l.UnservedSince = l.waitingSince()
	l.Queue = l.Queue.after(overtaken.Last())
	l.lose(overtaken, Overtaken)
}

// DueAt is when there is or was a tick to run, or zero for never.
func (l *Ledger) DueAt() time.Time {
	if l.Paused != nil {
		return time.Time{}
	}
	return earlier(l.queueDueAt(), l.rerunDueAt())
}

// RetryAt is when a tick that has failed is next tried, or zero.
func (l *Ledger) RetryAt() (at time.Time) {
	if len(l.Queue) > 0 && l.Queue[0].RetryAt.Equal(l.queueDueAt()) { // nothing overtakes it first
		at = l.Queue[0].RetryAt
	}
	if len(l.Reruns) > 0 {
		at = earlier(at, l.Reruns[0].RetryAt)
	}
	return at
}

func (l *Ledger) rerunDueAt() time.Time {
	if len(l.Reruns) == 0 {
		return time.Time{}
	}
	return later(l.Reruns[0].First, l.Reruns[0].RetryAt)
}

// queueDueAt is the first tick's time or the end of its wait, unless a newer
// tick overtakes it before that.
func (l *Ledger) queueDueAt() time.Time {
	if len(l.Queue) == 0 || l.Queue[0].RetryAt.IsZero() {
		return l.nextOwed(time.Time{})
	}
	head := l.Queue[0]
	next := l.nextOwed(head.First)
	if next.IsZero() {
		return head.RetryAt
	}
	pastCatchUp := head.First.Add(l.rules.CatchUp).Add(time.Nanosecond)
	return earlier(head.RetryAt, later(next, pastCatchUp))
}

// waitingSince returns since when a tick has been kept from starting, or zero.
// Neither its own run nor its wait for a retry keeps the first, but both keep the second.
func (l *Ledger) waitingSince() time.Time {
	if len(l.Queue) == 0 {
		return time.Time{}
	}
	head := l.Queue[0]
	since := earlier(l.UnservedSince, l.Queue.after(head.First).First())
	if l.isRunning(head.First) {
		return since
	}
	return earlier(since, later(head.First, later(head.RetryAt, head.TriedAt)))
}
