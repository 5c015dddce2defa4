package ledger

import (
	"slices"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

const maxLosses = 20

// Totals sum up a job's past. Released replicas read and write them under the same names.
type Totals struct {
	Runs        map[store.Outcome]int64 `json:"runs,omitempty"`
	TotalMs     int64                   `json:"totalMs,omitempty"`
	LastSuccess time.Time               `json:"lastSuccess,omitzero"`
	Missed      int64                   `json:"missed,omitempty"`
	Failed      int64                   `json:"exhausted,omitempty"`
	Losses      []Loss                  `json:"losses,omitempty"` // the latest that are still lost, newest first
}

// Loss is a stretch of ticks that were settled without a success.
type Loss struct {
	First time.Time `json:"first"`
	Last  time.Time `json:"last"`
	Count int64     `json:"count"`
	Cause Cause     `json:"cause"`
	Found time.Time `json:"found,omitzero"` // zero if a released replica has written it
}

// Cause is why ticks were lost.
type Cause string

// These causes count as missed.
const (
	Overtaken   Cause = "overtaken"
	TooLate     Cause = "too late to start"
	Skipped     Cause = "skipped by an operator"
	Withdrawn   Cause = "withdrawn, and it may have been owed"
	Unscheduled Cause = "left with no schedule"
)

// These count as failed.
const (
	OutOfAttempts Cause = "out of attempts"
	Permanent     Cause = "failed permanently"
	Cancelled     Cause = "cancelled by an operator"
)

// Failed reports whether such a tick has had a run.
func (c Cause) Failed() bool { return c == OutOfAttempts || c == Permanent || c == Cancelled }

func lossOf(s Stretch, cause Cause, found time.Time) Loss {
	return Loss{First: s.First, Last: s.Last, Count: s.Count(), Cause: cause, Found: found}
}

func (l *Ledger) lose(ticks Queue, cause Cause) {
	for _, s := range ticks {
		loss := lossOf(s, cause, l.now)
		if cause.Failed() {
			l.Failed += loss.Count
		} else {
			l.Missed += loss.Count
		}
		l.LastLoss = l.now
		l.Events.Losses = append(l.Events.Losses, loss)
		l.list(loss, s.Schedule)
	}
}

// list adds a loss to the latest one if it goes on from there, so that a long gap crowds out no other.
func (l *Ledger) list(loss Loss, of Schedule) {
	if len(l.Losses) > 0 {
		latest := l.Losses[0]
		if latest.Cause == loss.Cause && latest.isOf(of) && of.Next(latest.Last).Equal(loss.First) {
			loss.First = latest.First
			loss.Count += latest.Count
			l.Losses = l.Losses[1:]
		}
	}
	l.Losses = pushed(l.Losses, loss, maxLosses)
}

// isOf reports whether a loss is all of a schedule's ticks in its time.
func (loss Loss) isOf(s Schedule) bool {
	return !s.None() && s.Has(loss.First) && s.Has(loss.Last) && 1+s.Count(loss.First, loss.Last) == loss.Count
}

// unlist takes a tick out of the losses. The counts stay, since they only rise.
func (l *Ledger) unlist(tick time.Time) (wasListed bool) {
	var rest []Loss
	for _, loss := range l.Losses {
		rest = append(rest, l.without(loss, tick)...)
	}
	wasListed = !slices.Equal(rest, l.Losses)
	l.Losses = rest[:min(len(rest), 2*maxLosses)]
	return wasListed
}

// without returns what is left of a loss, newest first.
func (l *Ledger) without(loss Loss, tick time.Time) (rest []Loss) {
	if tick.Before(loss.First) || tick.After(loss.Last) {
		return []Loss{loss}
	}
	if loss.Count == 1 {
		return nil
	}
	schedules := []Schedule{l.Source.Schedule}
	for _, old := range l.Replaced {
		schedules = append(schedules, old.Schedule)
	}
	i := slices.IndexFunc(schedules, loss.isOf)
	if i < 0 {
		return []Loss{loss}
	}
	lost := Queue{{Schedule: schedules[i], First: loss.First, Last: loss.Last}}
	for _, s := range slices.Backward(lost.withoutTick(tick)) {
		rest = append(rest, lossOf(s, loss.Cause, loss.Found))
	}
	return rest
}
