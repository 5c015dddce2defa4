package ledger

import (
	"fmt"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
)

// MaxRerun is the most ticks that one rerun may name.
const MaxRerun = 1000

// Basis says how a tick stood before its rerun. It is "", for not known, once a
// replica that lacks this field has written the ledger.
type Basis string

// The bases.
const (
	Optional Basis = "wished" // it was settled, so to drop the rerun loses nothing
	Owed     Basis = "owed"   // it was in the queue
)

// RangeError says why a range cannot be run again. Its text is for the operator.
type RangeError string

func (e RangeError) Error() string { return string(e) }

// RerunRange returns a schedule's ticks from one time to another, both included.
func RerunRange(s Schedule, from, to, now time.Time) (Queue, error) {
	if to.Before(from) {
		return nil, RangeError("to is before from")
	}
	if s.None() {
		return nil, RangeError("The job has no schedule, and so no ticks")
	}
	ticks, found := StretchOf(s, justBefore(from), earlier(to, now))
	next := s.Next(later(justBefore(from), now))
	switch {
	case !next.IsZero() && !next.After(to):
		return nil, RangeError("The range has a tick in the future, at " + next.Format(time.RFC3339))
	case !found:
		return nil, RangeError("The job's schedule has no tick in the range")
	case ticks.Count() > MaxRerun:
		return nil, RangeError(fmt.Sprint("The range has ", ticks.Count(), " ticks, and the limit is ", MaxRerun))
	}
	return Queue{ticks}, nil
}

// Rerun queues the ticks of a RerunRange with fresh attempts. One that is still
// owed moves to the reruns, where nothing overtakes it.
func (l *Ledger) Rerun(act Act, ticks Queue) error {
	if len(l.Reruns) >= maxStretches {
		return RangeError("Too many earlier reruns are still owed")
	}
	for again := range ticks.Each() {
		tick := again.First
		again.Basis = Optional
		if owed := l.Queue.only(tick); len(owed) > 0 {
			again.Basis, again.Before = Owed, owed[0].Tries
		} else if queued := l.Reruns.only(tick); len(queued) > 0 {
			again.Basis, again.Before = queued[0].Basis, queued[0].Before
		}
		if l.isRunning(tick) && l.Owes(tick) && l.Open.CancelledBy == "" {
			again.TriedAt = l.now // so the run that is going is its rerun if it succeeds, and uses no attempt
			l.Open.Skipped = false
		}
		l.Settle(tick)
		l.Reruns = l.Reruns.with(again)
	}
	l.note(act, "rerun", fmt.Sprintf("%s, %s to %s", human.Count(ticks.Count(), "tick"), ticks.First().Format(time.RFC3339), ticks.Last().Format(time.RFC3339)))
	return nil
}

// Dropped is what an act has taken out of the queues.
type Dropped struct {
	Reruns int64
	Missed Queue
}

// Withdraw drops the reruns, except one whose run is going.
func (l *Ledger) Withdraw(act Act) Dropped {
	dropped := l.dropWaitingReruns(Withdrawn)
	l.note(act, "withdraw", human.Count(dropped.Reruns, "rerun"))
	return dropped
}

func (l *Ledger) dropWaitingReruns(cause Cause) Dropped {
	var going time.Time
	if l.Open != nil && l.tried(l.Open.Tick) != nil {
		going = l.Open.Tick
	}
	waiting := l.Reruns.withoutTick(going)
	l.Reruns = l.Reruns.only(going)
	return Dropped{Reruns: waiting.Count(), Missed: l.undoReruns(waiting, cause)}
}

// undoReruns leaves ticks as they were before their reruns. It returns those of
// which that is not known: to owe one could run it twice, so it counts as missed.
func (l *Ledger) undoReruns(reruns Queue, cause Cause) (missed Queue) {
	for _, s := range reruns {
		switch s.Basis {
		case Optional:
		case Owed:
			for tick := range (Queue{s}).Each() {
				l.Queue = l.Queue.with(Stretch{Schedule: tick.Schedule, First: tick.First, Last: tick.Last, Tries: tick.Before})
			}
		default:
			missed = append(missed, s)
		}
	}
	l.lose(missed, cause)
	return missed
}

// markRerunOptional makes a mere wish of a tick's rerun, since the tick itself has come to an
// end. It returns the tick if that was owed.
func (l *Ledger) markRerunOptional(tick time.Time) (owed Queue) {
	for _, rerun := range l.Reruns.only(tick) {
		if rerun.Basis == Owed {
			owed = Queue{rerun}
		}
		rerun.Basis, rerun.Before = Optional, Tries{}
		l.Reruns = l.Reruns.with(rerun)
	}
	return owed
}
