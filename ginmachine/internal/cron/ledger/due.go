package ledger

import (
	"slices"
	"time"
)

// Due says what a job should run, and when.
type Due struct {
	Tick  time.Time // the tick to run now, or zero
	Rerun bool      // that tick is a rerun
	At    time.Time // when a tick next may run; in the past if one may now, and zero for never
}

// Review settles the ticks that are lost by now, and returns what is due. Before
// it, close any run whose lease has expired, and call Advance.
//
// While a run holds the job's lock, no tick is lost, since that run may yet succeed.
func (l *Ledger) Review(running bool) Due {
	if !running {
		l.giveUpIfOutOfAttempts()
		l.dropIfUnscheduled()
		l.dropTooLate()
		l.overtake()
	}
	due := Due{At: l.DueAt()}
	if l.Paused != nil {
		return due
	}
	if l.hasCome(l.queueDueAt()) {
		due.Tick = l.Queue.First()
	} else if l.hasCome(l.rerunDueAt()) {
		due.Tick = l.Reruns.First()
		due.Rerun = true
	}
	return due
}

func (l *Ledger) hasCome(t time.Time) bool { return !t.IsZero() && !t.After(l.now) }

// dropTooLate drops the ticks that are older than StartWithin and have never had a run.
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

// Backlog returns up to limit of the oldest ticks that are owed, or would be after
// Advance. It leaves out those that are younger than age.
func (l *Ledger) Backlog(age time.Duration, limit int) (ticks []time.Time) {
	var tick time.Time
	for len(ticks) < limit {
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
	oldestKept := earlier(latest, l.now.Add(-l.rules.CatchUp))
	overtaken := l.Queue.upTo(justBefore(oldestKept))
	if len(overtaken) == 0 {
		return
	}
	l.UnservedSince = l.waitingSince()
	l.Queue = l.Queue.after(overtaken.Last())
	l.lose(overtaken, Overtaken)
}

// DueAt returns when a tick next may run. That is in the past if one may now, and zero for never.
func (l *Ledger) DueAt() time.Time {
	if l.Paused != nil {
		return time.Time{}
	}
	return earlier(l.queueDueAt(), l.rerunDueAt())
}

// RetryAt returns when a tick that has failed is next tried, or zero.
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

// queueDueAt returns when the oldest tick of the queue may run. If that tick waits
// for a retry, and a newer one overtakes it first, it returns that moment instead.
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

// Lateness returns the longest that an owed tick has been waiting to start. If the
// ledger is ahead of the clock, it is at least that far. A paused job is not late.
func (l *Ledger) Lateness() (late time.Duration) {
	if l.Paused != nil {
		return 0
	}
	if since := l.waitingSince(); !since.IsZero() {
		late = max(l.now.Sub(later(since, l.Resumed)), 0)
	}
	if l.IsAheadOfClock() {
		late = max(late, l.EnqueueAfter().Sub(l.now))
	}
	return late
}

// waitingSince returns since when a tick has been kept from starting, or zero.
// The oldest tick is not late while it runs or waits for a retry. The tick behind
// it is late from its scheduled time.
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
