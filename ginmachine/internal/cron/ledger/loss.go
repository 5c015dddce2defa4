package ledger

import (
	"slices"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// maxLosses is how many losses are listed. A success in the middle of a loss
// splits it in two, and the list may grow to twice this length that way.
const maxLosses = 20

// Totals sum up a job's past. Replicas of cd52032 read and write them too, under the same JSON names.
type Totals struct {
	Runs        map[store.Outcome]int64 `json:"runs,omitempty"`
	TotalMs     int64                   `json:"totalMs,omitempty"` // the finished runs' durations
	LastSuccess time.Time               `json:"lastSuccess,omitzero"`
	// Missed and Failed count lost ticks by their Cause. Failed also counts the
	// optional reruns that have failed for good. Neither ever falls.
	Missed int64 `json:"missed,omitempty"`
	Failed int64 `json:"exhausted,omitempty"`
	// Losses has the latest lost ticks that have not succeeded since, newest first.
	Losses []Loss `json:"losses,omitempty"`
}

// Loss is a stretch of ticks that were settled without a success.
type Loss struct {
	First time.Time `json:"first"`
	Last  time.Time `json:"last"`
	Count int64     `json:"count"`
	Cause Cause     `json:"cause"`
	// Found is when the ticks were found to be lost. Release cd52032 drops it.
	Found time.Time `json:"found,omitzero"`
	// Schedule is the one that the ticks were of. Releases up to 30d7acd drop it.
	Schedule Schedule `json:"schedule,omitzero"`
}

// Cause is why ticks were lost.
type Cause string

// With these causes, a tick counts as missed.
const (
	Overtaken   Cause = "overtaken"
	TooLate     Cause = "too late to start"
	Skipped     Cause = "skipped by an operator"
	Withdrawn   Cause = "withdrawn, and it may have been owed"
	Unscheduled Cause = "left with no schedule"
)

// With these, it counts as failed.
const (
	OutOfAttempts       Cause = "out of attempts"
	Permanent           Cause = "failed permanently"
	CancelledByOperator Cause = "cancelled by an operator"
)

// Failed reports whether a tick with this cause counts as failed, and not as missed.
func (c Cause) Failed() bool { return c == OutOfAttempts || c == Permanent || c == CancelledByOperator }

func lossOf(s Stretch, cause Cause, found time.Time) Loss {
	return Loss{First: s.First, Last: s.Last, Count: s.Count(), Cause: cause, Found: found, Schedule: s.Schedule}
}

// lose counts, lists and reports ticks as lost. The caller takes them out of the queues.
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
		l.list(loss)
	}
}

// list adds a loss to the list. One that continues the latest entry is merged
// with it, so that a long outage does not push all other losses off the list.
func (l *Ledger) list(loss Loss) {
	if len(l.Losses) > 0 {
		latest := l.Losses[0]
		if latest.Cause == loss.Cause && latest.fits(loss.Schedule) && loss.Schedule.Next(latest.Last).Equal(loss.First) {
			loss.First = latest.First
			loss.Count += latest.Count
			l.Losses = l.Losses[1:]
		}
	}
	l.Losses = pushed(l.Losses, loss, maxLosses)
}

// fits reports whether a schedule has exactly the loss's ticks between First and Last.
func (loss Loss) fits(s Schedule) bool {
	return wire.Ticks{First: loss.First, Last: loss.Last, Count: loss.Count}.AreOf(s.Schedule)
}

// stretchOf returns the ticks of a loss. If an older release has dropped the
// loss's schedule, it tries the job's recent schedules, and none may fit.
func (l *Ledger) stretchOf(loss Loss) (_ Stretch, known bool) {
	schedules := []Schedule{loss.Schedule, l.Source.Schedule}
	for _, old := range l.Replaced {
		schedules = append(schedules, old.Schedule)
	}
	i := slices.IndexFunc(schedules, loss.fits)
	if i < 0 {
		return Stretch{}, false
	}
	return Stretch{Schedule: schedules[i], First: loss.First, Last: loss.Last}, true
}

// lists reports whether a tick is known to be one of a loss's.
func (l *Ledger) lists(loss Loss, tick time.Time) bool {
	if tick.Before(loss.First) || tick.After(loss.Last) {
		return false
	}
	stretch, known := l.stretchOf(loss)
	return loss.Count == 1 || (known && stretch.Schedule.Has(tick))
}

// unlist takes a tick off the list of losses. The counts stay as they are.
func (l *Ledger) unlist(tick time.Time) {
	var rest []Loss
	for _, loss := range l.Losses {
		if l.lists(loss, tick) {
			rest = append(rest, l.filterLoss(loss, func(q Queue) Queue { return q.withoutTick(tick) })...)
		} else {
			rest = append(rest, loss)
		}
	}
	l.Losses = rest[:min(len(rest), 2*maxLosses)]
}

// filterLoss returns the parts of a loss that keep returns, newest first.
// It returns nothing for a loss whose schedule is not known.
func (l *Ledger) filterLoss(loss Loss, keep func(Queue) Queue) (parts []Loss) {
	stretch, known := l.stretchOf(loss)
	if !known {
		return nil
	}
	for _, s := range slices.Backward(keep(Queue{stretch})) {
		parts = append(parts, lossOf(s, loss.Cause, loss.Found))
	}
	return parts
}
