package ledger

import (
	"cmp"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/internal/store"
)

// Due is what a job's schedule asks for.
type Due struct {
	Tick time.Time     // the tick to run now, or zero
	At   time.Time     // when there is or was one to run; zero for never
	Late time.Duration // how long a tick has been left waiting
}

// Review settles what time has settled, and returns what is due. The owner is
// the run that holds the job's lock, or "".
func (l *Ledger) Review(owner string) Due {
	if l.Open != nil && l.Open.RunID != owner {
		l.Abandoned = l.Open
		l.close(cmp.Or(l.Open.Outcome, store.Abandoned))
	}
	// A tick is not lost while its run may yet succeed.
	if owner == "" {
		l.giveUpIfExhausted()
		l.overtake()
	}
	due := Due{At: l.DueAt()}
	if !due.At.IsZero() && !due.At.After(l.now) {
		if due.Tick = l.cursor.first(); owner == "" {
			due.Late = l.now.Sub(l.waitingSince())
		}
	}
	return due
}

// Backlog returns the oldest unsettled ticks that are older than age.
func (l *Ledger) Backlog(age time.Duration, most int) (ticks []time.Time) {
	for t := l.cursor.first(); !t.IsZero() && l.now.Sub(t) > age && len(ticks) < most; t = l.cursor.after(t) {
		ticks = append(ticks, t)
	}
	return ticks
}

// overtake drops the due ticks that are neither the latest nor within CatchUp.
func (l *Ledger) overtake() {
	c := l.cursor
	first := c.first()
	if first.IsZero() || first.After(l.now) {
		return
	}
	keep := c.last(first, l.now)
	if oldest := c.schedule.Next(l.now.Add(-l.rules.CatchUp - 1)); oldest.Before(keep) {
		keep = oldest
	}
	if keep.After(first) {
		c.Neglected = l.waitingSince()
		l.lose(c.skipTo(keep.Add(-time.Second)), Overtaken)
	}
}

// DueAt is the first tick's time or the end of its wait, unless a newer tick
// overtakes it before that.
func (l *Ledger) DueAt() time.Time {
	c := l.cursor
	first := c.first()
	if c.RetryAt.IsZero() {
		return first
	}
	if overtaken := later(c.after(first), first.Add(l.rules.CatchUp+1)); overtaken.Before(c.RetryAt) {
		return overtaken
	}
	return c.RetryAt
}

func (l *Ledger) waitingSince() time.Time {
	if c := l.cursor; !c.Neglected.IsZero() {
		return c.Neglected
	}
	return later(l.DueAt(), l.cursor.Served)
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
