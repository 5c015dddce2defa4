package ledger

import (
	"slices"
	"time"
)

const (
	// rollbackWindow is how long after a change of schedule a rollback still
	// makes up the ticks that the old schedule had in between.
	rollbackWindow = 24 * time.Hour
	maxReplaced    = 3
)

// Source is the schedule whose ticks are enqueued. Only those after Since are.
type Source struct {
	Schedule Schedule  `json:"schedule"`
	Since    time.Time `json:"since"`
}

// ReplacedSource is a schedule that was the source until another took over.
type ReplacedSource struct {
	Source
	Until time.Time `json:"until"`
}

// EnqueueAfter returns the time after which the next tick to be enqueued lies.
func (l *Ledger) EnqueueAfter() time.Time { return later(l.EnqueuedThrough, l.Source.Since) }

// Advance enqueues the ticks up to now. If this replica's schedule is not the
// source, it takes over first, from the time when the replica started.
func (l *Ledger) Advance(started time.Time) {
	if own := (Schedule{l.rules.Schedule}); !l.Source.Schedule.Same(own) {
		l.takeOver(own, started.UTC())
	}
	l.EnqueueUntil(l.now)
	l.dropIfUnscheduled()
}

// takeOver enqueues the outgoing schedule's ticks up to the time when the incoming
// replica started, and makes the incoming schedule the source from then on.
//
// A rollback is the exception. If the incoming schedule was the source within the
// last day, and no tick has been enqueued since, it goes on as if it had never
// been replaced. So a canary that is taken down again costs no tick.
func (l *Ledger) takeOver(incoming Schedule, started time.Time) {
	l.Events.TookOver = true
	l.EnqueueUntil(started)
	next := Source{Schedule: incoming, Since: started}
	for _, old := range l.Replaced {
		noTickSince := !l.EnqueuedThrough.After(old.Until)
		if old.Schedule.Same(incoming) && noTickSince && started.Sub(old.Until) <= rollbackWindow {
			next.Since = earlier(old.Since, started)
		}
	}
	l.ReplaceSource(next, started)
}

// ReplaceSource changes the source at that time, and remembers the outgoing one.
func (l *Ledger) ReplaceSource(next Source, at time.Time) {
	outgoing := ReplacedSource{Source: l.Source, Until: later(at, l.EnqueueAfter())}
	others := slices.DeleteFunc(l.Replaced, func(old ReplacedSource) bool { return old.Schedule.Same(next.Schedule) })
	l.Replaced = pushed(others, outgoing, maxReplaced)
	l.Source = next
}

// EnqueueUntil enqueues the source's new ticks up to that time, except those that have succeeded early.
func (l *Ledger) EnqueueUntil(until time.Time) {
	ticks, found := stretchBetween(l.Source.Schedule, l.EnqueueAfter(), until)
	if !found {
		return
	}
	l.Queue = l.Queue.extended(ticks)
	l.EnqueuedThrough = ticks.Last
	for len(l.SucceededEarly) > 0 && !l.SucceededEarly[0].After(l.EnqueuedThrough) {
		l.Queue = l.Queue.withoutTick(l.SucceededEarly[0])
		l.SucceededEarly = l.SucceededEarly[1:]
	}
}

// dropIfUnscheduled empties the queues of a job that has no schedule, since no scheduler follows such a job.
func (l *Ledger) dropIfUnscheduled() {
	if l.Source.Schedule.None() {
		l.Events.DroppedReruns += l.dropOwed(Unscheduled).Reruns
		l.FailedTick = time.Time{}
	}
}

// dropOwed empties both queues, and counts the owed ticks as missed. It keeps
// the open run's tick, which may yet succeed.
func (l *Ledger) dropOwed(cause Cause) Dropped {
	var running time.Time
	if l.Open != nil {
		running = l.Open.Tick
	}
	dropped := l.dropWaitingReruns(cause)
	owed := l.Queue.withoutTick(running)
	l.Queue = l.Queue.only(running)
	l.UnservedSince = time.Time{}
	l.lose(owed, cause)
	dropped.Missed = slices.Concat(dropped.Missed, owed)
	return dropped
}

// nextOwed returns the first tick after t that is in the queue or will be enqueued, or zero.
func (l *Ledger) nextOwed(t time.Time) time.Time {
	if owed := l.Queue.after(t); len(owed) > 0 || l.Source.Schedule.None() {
		return owed.First()
	}
	next := l.Source.Schedule.Next(later(t, l.EnqueueAfter()))
	for slices.ContainsFunc(l.SucceededEarly, next.Equal) {
		next = l.Source.Schedule.Next(next)
	}
	return next
}

// Settle takes a tick out of the queue, or keeps a future tick from being
// enqueued. It ignores a time that is no tick. Once the ledger has reached
// maxStretches, it does nothing for any but the oldest tick.
func (l *Ledger) Settle(tick time.Time) {
	switch {
	case tick.After(l.EnqueuedThrough):
		l.settleEarly(tick)
	case tick.Equal(l.Queue.First()):
		l.Queue = l.Queue.after(tick)
		l.UnservedSince = time.Time{}
	case len(l.Queue) < maxStretches:
		l.Queue = l.Queue.withoutTick(tick)
	}
}

func (l *Ledger) settleEarly(tick time.Time) {
	isTick := slices.ContainsFunc([]Schedule{l.Source.Schedule, {l.rules.Schedule}}, func(s Schedule) bool {
		return !s.None() && s.Has(tick)
	})
	i, found := slices.BinarySearchFunc(l.SucceededEarly, tick, time.Time.Compare)
	if isTick && !found && len(l.SucceededEarly) < maxStretches {
		l.SucceededEarly = slices.Insert(l.SucceededEarly, i, tick)
	}
}
