package ledger

import (
	"fmt"
	"slices"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
)

// Basis says whether a tick was owed when its rerun was asked for. It is "",
// for not known, once a replica of 68b889e has written the ledger.
type Basis string

// The bases.
const (
	Settled Basis = "wished" // the tick had succeeded or was lost, so to drop the rerun changes nothing
	Owed    Basis = "owed"   // the tick was in the queue, and goes back there if the rerun is dropped
)

// Queued is the result of a rerun request.
type Queued struct {
	ID    string // of its RerunRequest, or "" if there are no ticks
	Ticks int64
	// Unknown has the losses that RerunLost could not queue, because their schedule is not known.
	Unknown []Loss
}

// RerunRange queues the current schedule's ticks from one time to another, both
// included. Every error is a wire.RerunError, and leaves the ledger as it was.
func (l *Ledger) RerunRange(act Act, from, to time.Time) (Queued, error) {
	ticks, err := wire.RerunRange(l.Source.Schedule.Schedule, from, to, l.now)
	if err != nil {
		return Queued{}, err
	}
	stretch := Stretch{Schedule: l.Source.Schedule, First: ticks.First, Last: ticks.Last}
	if other := l.owedBeside(stretch); !other.IsZero() {
		return Queued{}, wire.RerunError("The tick " + other.Format(time.RFC3339) + " is still owed under an earlier schedule, " +
			"and the range may repeat its work: wait until it has run, or drop it first")
	}
	return l.rerun(act, Queue{stretch})
}

// owedBeside returns an owed tick that the stretch's schedule does not have, and
// that lies within the stretch or next to it. Otherwise it returns zero.
//
// After a nightly job has moved from 02:30 to 03:00, both times stand for the same night.
func (l *Ledger) owedBeside(s Stretch) time.Time {
	following := s.Schedule.Next(s.Last)
	for _, q := range []Queue{l.Queue, l.Reruns} {
		for rest := q.upTo(justBefore(following)); len(rest) > 0; rest = rest.upTo(justBefore(rest.Last())) {
			tick := rest.Last()
			if s.Schedule.Next(tick).Before(s.First) {
				break // the schedule has a tick of its own between this one and the stretch
			}
			if !s.Schedule.Has(tick) {
				return tick
			}
		}
	}
	return time.Time{}
}

// RerunLost queues the ticks that are listed as lost, whichever schedule they were
// of. Every error is a wire.RerunError, and leaves the ledger as it was.
func (l *Ledger) RerunLost(act Act) (Queued, error) {
	var stretches Queue
	var unknown []Loss
	for _, loss := range l.Losses {
		if stretch, known := l.stretchOf(loss); known {
			stretches = append(stretches, stretch)
		} else {
			unknown = append(unknown, loss)
		}
	}
	count := stretches.Count()
	if count == 0 {
		return Queued{Unknown: unknown}, nil
	}
	if err := wire.CheckLostCount(count); err != nil {
		return Queued{}, err
	}
	if l.Source.Schedule.None() {
		return Queued{}, wire.RerunError("The job has no schedule, so it keeps no reruns")
	}
	// Losses are listed as they were found, and those of two schedules may interleave.
	var ticks Queue
	for _, stretch := range stretches {
		for tick := range (Queue{stretch}).Each() {
			ticks = ticks.with(tick)
		}
	}
	queued, err := l.rerun(act, ticks)
	queued.Unknown = unknown
	return queued, err
}

// rerun queues ticks with fresh attempts. One that is still owed moves from the
// queue to the reruns, where nothing overtakes it. So no tick is queued twice.
func (l *Ledger) rerun(act Act, ticks Queue) (Queued, error) {
	if len(l.Reruns) >= maxStretches {
		return Queued{}, wire.RerunError("Too many earlier reruns are still owed")
	}
	for again := range ticks.Each() {
		tick := again.First
		again.Basis = Settled
		again.WasLost = l.isLost(tick)
		if owed := l.Queue.only(tick); len(owed) > 0 {
			again.Basis, again.TriesBefore = Owed, owed[0].Tries
		} else if queued := l.Reruns.only(tick); len(queued) > 0 {
			again.Basis, again.TriesBefore = queued[0].Basis, queued[0].TriesBefore
		}
		if l.isRunning(tick) && !l.openCompleted && l.Open.CancelledBy == "" {
			// The open run has yet to succeed, so it serves as the rerun. If it fails, that uses no attempt.
			again.TriedAt = l.now
			l.Open.NoRetry = false
		}
		// The tick must not also run from the queue. Settle keeps it from being enqueued
		// later, but leaves it in a queue that has reached maxStretches.
		l.Settle(tick)
		l.Queue = l.Queue.withoutTick(tick)
		l.Reruns = l.Reruns.with(again)
	}
	l.addAct(act, "rerun", fmt.Sprintf("%s, %s to %s", human.Count(ticks.Count(), "tick"), ticks.First().Format(time.RFC3339), ticks.Last().Format(time.RFC3339)))
	id := "rerun_" + act.Token
	l.addRerunRequest(id, ticks)
	return Queued{ID: id, Ticks: ticks.Count()}, nil
}

// Dropped is what an act has taken out of the queues.
type Dropped struct {
	Reruns int64
	Missed Queue
}

// Withdraw drops the reruns. A tick that was owed before its rerun is owed as before.
//
// A run that is going goes on. If its tick was owed, it is that tick's ordinary
// run again. Otherwise its rerun stays until the run ends, and gets no more attempts.
func (l *Ledger) Withdraw(act Act) Dropped {
	dropped := l.dropWaitingReruns(Withdrawn)
	switch {
	case len(l.Reruns) == 0:
	case l.Reruns[0].Basis == Owed:
		running := &l.Reruns[0]
		running.TriesBefore.Attempts = max(running.TriesBefore.Attempts, running.Attempts)
		running.TriesBefore.TriedAt = running.TriedAt
		l.undoReruns(l.Reruns, Withdrawn)
		l.endRerun(running.First, rerunDropped)
		dropped.Reruns++
	default:
		l.Open.NoRetry = true
	}
	l.addAct(act, "withdraw", human.Count(dropped.Reruns, "rerun"))
	return dropped
}

// dropWaitingReruns drops every rerun but the one that the open run serves.
func (l *Ledger) dropWaitingReruns(cause Cause) Dropped {
	var running time.Time
	if l.Open != nil && l.startedTries(l.Open.Tick) != nil {
		running = l.Open.Tick
	}
	waiting := l.Reruns.withoutTick(running)
	l.filterReruns(func(q Queue) Queue { return q.only(running) }, rerunDropped)
	return Dropped{Reruns: waiting.Count(), Missed: l.undoReruns(waiting, cause)}
}

// undoReruns puts back in the queue those ticks that were owed before their reruns.
//
// If a tick's Basis is not known, to queue it could run it twice, and to forget it
// could lose it unseen. So it is counted as missed, and returned.
func (l *Ledger) undoReruns(reruns Queue, cause Cause) (missed Queue) {
	for _, s := range reruns {
		switch s.Basis {
		case Settled:
		case Owed:
			for tick := range (Queue{s}).Each() {
				l.Queue = l.Queue.with(Stretch{Schedule: tick.Schedule, First: tick.First, Last: tick.Last, Tries: tick.TriesBefore})
			}
		default:
			missed = append(missed, s)
		}
	}
	l.lose(missed, cause)
	return missed
}

// isLost reports whether a tick is known to be lost, from the list of losses or from its rerun.
func (l *Ledger) isLost(tick time.Time) bool {
	if rerun := l.Reruns.only(tick); len(rerun) > 0 && rerun[0].WasLost {
		return true
	}
	return slices.ContainsFunc(l.Losses, func(loss Loss) bool { return l.lists(loss, tick) })
}

// isOptionalRerun reports whether a tick is queued as a rerun, and was neither owed
// nor lost before. Such a tick has normally succeeded already.
func (l *Ledger) isOptionalRerun(tick time.Time) bool {
	rerun := l.Reruns.only(tick)
	return len(rerun) > 0 && rerun[0].Basis == Settled && !l.isLost(tick)
}

// settleBehindRerun notes that a tick has succeeded or been lost while its rerun is
// still queued. To withdraw that rerun then no longer puts the tick back in the queue.
func (l *Ledger) settleBehindRerun(tick time.Time, lost bool) {
	for _, rerun := range l.Reruns.only(tick) {
		rerun.Basis, rerun.WasLost, rerun.TriesBefore = Settled, lost, Tries{}
		l.Reruns = l.Reruns.with(rerun)
	}
}
