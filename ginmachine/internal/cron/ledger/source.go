package ledger

import (
	"slices"
	"time"
)

const (
	// rollbackWindow is how long a schedule may be gone and come back as if it never was.
	rollbackWindow = 24 * time.Hour
	maxReplaced    = 3
)

// Source is a schedule that feeds the queue with its ticks after Since.
type Source struct {
	Schedule Schedule  `json:"schedule"`
	Since    time.Time `json:"since"`
}

// ReplacedSource is one that fed the queue until another took over.
type ReplacedSource struct {
	Source
	Until time.Time `json:"until"`
}

// EnqueueAfter is the time after which the next tick is taken on.
func (l *Ledger) EnqueueAfter() time.Time { return later(l.EnqueuedThrough, l.Source.Since) }

// Advance makes the rules' schedule the source, for a replica that started at that
// time, and takes on its ticks up to now.
func (l *Ledger) Advance(started time.Time) {
	if own := (Schedule{l.rules.Schedule}); !l.Source.Schedule.Same(own) {
		l.takeOver(own, started.UTC())
	}
	l.EnqueueUntil(l.now)
	l.dropIfUnscheduled()
	if len(l.Queue) > maxStretches && l.Open == nil { // two schedules have long taken turns, and nothing ran
		l.overtake()
	}
}

// takeOver lets the outgoing schedule supply its ticks until the incoming
// replica started, and the incoming one those after it.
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
	l.Replace(next, started)
}

// Replace changes the source at that time.
func (l *Ledger) Replace(next Source, at time.Time) {
	outgoing := ReplacedSource{Source: l.Source, Until: later(at, l.EnqueueAfter())}
	others := slices.DeleteFunc(l.Replaced, func(old ReplacedSource) bool { return old.Schedule.Same(next.Schedule) })
	l.Replaced = pushed(others, outgoing, maxReplaced)
	l.Source = next
}

// EnqueueUntil takes on the source's ticks up to that time, and moves the mark.
func (l *Ledger) EnqueueUntil(until time.Time) {
	ticks, found := StretchOf(l.Source.Schedule, l.EnqueueAfter(), until)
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

func (l *Ledger) dropIfUnscheduled() {
	if l.Source.Schedule.None() {
		l.Events.DroppedReruns += l.dropOwed(Unscheduled).Reruns
		l.FailedTick = time.Time{}
	}
}

// dropOwed empties both queues. It spares the tick whose run is going, which may yet succeed.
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

// nextOwed returns the first tick after t that is owed or will be, or zero.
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

// Settle makes sure that a tick is not owed, now or later. It ignores a time that is no tick.
func (l *Ledger) Settle(tick time.Time) {
	switch {
	case tick.After(l.EnqueuedThrough):
		l.settleAhead(tick)
	case tick.Equal(l.Queue.First()):
		l.Queue = l.Queue.after(tick)
		l.UnservedSince = time.Time{}
	case len(l.Queue) < maxStretches:
		l.Queue = l.Queue.withoutTick(tick)
	}
}

func (l *Ledger) settleAhead(tick time.Time) {
	isTick := slices.ContainsFunc([]Schedule{l.Source.Schedule, {l.rules.Schedule}}, func(s Schedule) bool {
		return !s.None() && s.Has(tick)
	})
	i, found := slices.BinarySearchFunc(l.SucceededEarly, tick, time.Time.Compare)
	if isTick && !found && len(l.SucceededEarly) < maxStretches {
		l.SucceededEarly = slices.Insert(l.SucceededEarly, i, tick)
	}
}
