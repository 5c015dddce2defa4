package engine

import (
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

const maxUnconfirmed = 16

// unconfirmedEvents holds the news of writes that seemed to fail. Its store's
// reply may only have been lost, and then nobody else would log it.
type unconfirmedEvents struct {
	mu     sync.Mutex
	writes []unconfirmedWrite
	warned []ledger.Loss // those of the latest write that met an error
}

type unconfirmedWrite struct {
	receipt string
	news    ledger.Events
}

func (u *unconfirmedEvents) add(receipt string, news ledger.Events) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.writes = append(u.writes, unconfirmedWrite{receipt, news})
	if len(u.writes) > maxUnconfirmed {
		u.writes = u.writes[1:]
	}
}

// warnOfUnconfirmed leaves a trace of losses whose write has met an error, since
// this replica may end before it learns that they were stored.
func (e *Engine) warnOfUnconfirmed(j *Job, losses []ledger.Loss) {
	j.unconfirmed.mu.Lock()
	defer j.unconfirmed.mu.Unlock()
	for _, loss := range losses {
		same := func(old ledger.Loss) bool { return old.First.Equal(loss.First) && old.Count == loss.Count }
		if !slices.ContainsFunc(j.unconfirmed.warned, same) {
			e.log.Warn("ticks may be lost: the store has not confirmed it", "job", j.Name, "first", wire.Stamp(loss.First), "last", wire.Stamp(loss.Last), "cause", loss.Cause)
		}
	}
	j.unconfirmed.warned = losses
}

// confirm hands over the news of the writes that a ledger has a receipt for.
func (u *unconfirmedEvents) confirm(receipts []string) (confirmed []ledger.Events) {
	u.mu.Lock()
	defer u.mu.Unlock()
	var rest []unconfirmedWrite
	for _, write := range u.writes {
		if slices.Contains(receipts, write.receipt) {
			confirmed = append(confirmed, write.news)
		} else {
			rest = append(rest, write)
		}
	}
	u.writes = rest
	return confirmed
}

func (e *Engine) logEvents(j *Job, news ledger.Events) {
	if !news.Any() {
		return
	}
	log := e.log.With("job", j.Name)
	if news.TookOver {
		log.Info("the schedule has changed: this replica's has taken over", "schedule", j.ScheduleText())
	}
	if claim := news.Abandoned; claim != nil {
		withTick(log.With("run", claim.RunID), claim.Tick).Error("job was abandoned: its replica never reported back")
	}
	if claim := news.Completed; claim != nil {
		withTick(log.With("run", claim.RunID), claim.Tick).Info("job succeeded: its transaction committed, though its replica never reported back")
	}
	if act := news.Act; act != nil {
		log.Warn("an operator has steered the job", "act", act.Verb, "machine", act.MachineID, "detail", act.Detail)
	}
	if news.DroppedReruns > 0 {
		log.Warn("reruns were dropped, since the job has no schedule", "count", news.DroppedReruns)
	}
	for _, rerun := range news.FailedReruns {
		withTick(log, rerun.First).Error("rerun failed for good; its tick stays as it was", "cause", rerun.Cause)
	}
	for _, loss := range news.Losses {
		switch {
		case loss.Cause == ledger.OutOfAttempts:
			withTick(log, loss.First).Error("tick failed for good: it has used up its attempts", "attempts", j.Rules.Attempts)
		case loss.Cause.Failed():
			withTick(log, loss.First).Error("tick failed for good", "cause", loss.Cause)
		default:
			log.Warn("ticks were missed", "count", loss.Count, "first", wire.Stamp(loss.First), "last", wire.Stamp(loss.Last), "cause", loss.Cause)
		}
	}
}

// logProblem repeats once a minute what keeps a job from running.
func (e *Engine) logProblem(j *Job, problem string) {
	j.problemLog.Do(func() { e.log.Error("the job cannot run on time", "job", j.Name, "cause", problem) })
}

// withTick adds a tick to a logger's attributes, if there is one.
func withTick(log *slog.Logger, tick time.Time) *slog.Logger {
	if tick.IsZero() {
		return log
	}
	return log.With("tick", wire.Stamp(tick))
}
