package ledger

import (
	"iter"
	"slices"
	"time"
)

// maxStretches bounds the size of a ledger. A tick that succeeds out of turn splits
// a stretch, or is added to SucceededEarly. Once there are this many, such a
// success is not recorded, and only its idempotency key keeps the tick from running again.
const maxStretches = 1000

// Queue is a set of ticks, oldest first. It stores them as stretches, so a year of
// owed ticks takes no more room than an hour of them.
type Queue []Stretch

// Stretch is all of a schedule's ticks from First to Last, both included.
type Stretch struct {
	Schedule Schedule  `json:"schedule"`
	First    time.Time `json:"first"`
	Last     time.Time `json:"last"`
	Tries              // of the tick First; the others have had no run

	// These are set only among the reruns.
	Basis Basis `json:"basis,omitempty"`
	// WasLost says that the ticks were lost before their reruns. The list of losses
	// cannot be relied on for that, since it is cut short. Releases up to 30d7acd drop it.
	WasLost     bool  `json:"wasLost,omitempty"`
	TriesBefore Tries `json:"before,omitzero"` // the tries that First had in the queue
}

// Count returns the number of ticks, without visiting each.
func (s Stretch) Count() int64 { return 1 + s.Schedule.Count(s.First, s.Last) }

// Tries records the runs that an owed tick has had.
type Tries struct {
	Attempts int       `json:"attempts,omitempty"`
	RetryAt  time.Time `json:"retryAt,omitzero"`
	TriedAt  time.Time `json:"triedAt,omitzero"` // when a run for it last began or ended
}

func (t Tries) started() bool { return t.Attempts > 0 || !t.TriedAt.IsZero() }

// stretchBetween returns a schedule's ticks in (after, until], and whether there are any.
func stretchBetween(s Schedule, after, until time.Time) (Stretch, bool) {
	if s.None() {
		return Stretch{}, false
	}
	first := s.Next(after)
	if first.IsZero() || first.After(until) {
		return Stretch{}, false
	}
	return Stretch{Schedule: s, First: first, Last: s.Last(first, until)}, true
}

func (q Queue) wellFormed() bool {
	var previous time.Time
	for _, s := range q {
		if s.Schedule.None() || !s.First.After(previous) || s.Last.Before(s.First) {
			return false
		}
		previous = s.Last
	}
	return true
}

// First returns the oldest tick, or zero.
func (q Queue) First() time.Time {
	if len(q) == 0 {
		return time.Time{}
	}
	return q[0].First
}

// Last returns the newest tick, or zero.
func (q Queue) Last() time.Time {
	if len(q) == 0 {
		return time.Time{}
	}
	return q[len(q)-1].Last
}

// Count returns the number of ticks, without visiting each.
func (q Queue) Count() (n int64) {
	for _, s := range q {
		n += s.Count()
	}
	return n
}

// Each yields each tick as a stretch of its own.
func (q Queue) Each() iter.Seq[Stretch] {
	return func(yield func(Stretch) bool) {
		for rest := q; len(rest) > 0; rest = rest.after(rest.First()) {
			tick := rest[0]
			tick.Last = tick.First
			if !yield(tick) {
				return
			}
		}
	}
}

// Has reports whether a time is one of the ticks.
func (q Queue) Has(tick time.Time) bool {
	return !tick.IsZero() && q.after(justBefore(tick)).First().Equal(tick)
}

// TriesOf returns a tick's tries, to read or to change. It returns nil unless a stretch begins with that tick.
func (q Queue) TriesOf(tick time.Time) *Tries {
	i := slices.IndexFunc(q, func(s Stretch) bool { return s.First.Equal(tick) })
	if i < 0 {
		return nil
	}
	return &q[i].Tries
}

// without returns the ticks outside (after, until].
func (q Queue) without(after, until time.Time) Queue {
	if len(q.after(after).upTo(until)) == 0 {
		return q
	}
	return slices.Concat(q.upTo(after), q.after(until))
}

func (q Queue) withoutTick(tick time.Time) Queue { return q.without(justBefore(tick), tick) }

func (q Queue) only(tick time.Time) Queue { return q.after(justBefore(tick)).upTo(tick) }

// splitAt makes a tick of the queue the first of its stretch, so that it can have Tries.
func (q Queue) splitAt(tick time.Time) Queue {
	if !q.Has(tick) || len(q) >= maxStretches {
		return q
	}
	return slices.Concat(q.upTo(justBefore(tick)), q.after(justBefore(tick)))
}

// with inserts a stretch of one tick. It replaces that tick if the queue has it.
func (q Queue) with(s Stretch) Queue {
	return slices.Concat(q.upTo(justBefore(s.First)).extended(s), q.after(s.First))
}

// upTo returns the ticks that are no later than until.
func (q Queue) upTo(until time.Time) (part Queue) {
	for _, s := range q {
		if s.First.After(until) {
			break
		}
		if s.Last.After(until) {
			s.Last = s.Schedule.Last(s.First, until)
		}
		part = append(part, s)
	}
	return part
}

// after returns the ticks that are later than t.
func (q Queue) after(t time.Time) (part Queue) {
	for _, s := range q {
		if s.First.After(t) {
			part = append(part, s)
			continue
		}
		if !s.Last.After(t) {
			continue
		}
		// New time zone data can move the ticks of a stored stretch. The first one
		// must still not be later than the last.
		first := s.Schedule.Next(t)
		part = append(part, Stretch{Schedule: s.Schedule, First: earlier(first, s.Last), Last: s.Last, Basis: s.Basis, WasLost: s.WasLost})
	}
	return part
}

// extended appends a stretch that is later than all others. It merges the
// stretch into the last one if it continues that, and has no tries to lose.
func (q Queue) extended(s Stretch) Queue {
	if len(q) == 0 {
		return Queue{s}
	}
	tail := &q[len(q)-1]
	hasNoTries := !s.started() && !s.TriesBefore.started()
	alike := tail.Basis == s.Basis && tail.WasLost == s.WasLost && tail.Schedule.Same(s.Schedule)
	if hasNoTries && alike && s.Schedule.Next(tail.Last).Equal(s.First) {
		tail.Last = s.Last
		return q
	}
	return append(q, s)
}
