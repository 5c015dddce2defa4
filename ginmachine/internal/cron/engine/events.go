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

// unconfirmedEvents holds the events of writes that seemed to fail. If only the
// store's reply was lost, the write was made, and no other replica will log its events.
// So this replica logs them once it finds the write's ID in the ledger.
type unconfirmedEvents struct {
	mu     sync.Mutex
	writes []unconfirmedWrite
	warned []ledger.Loss // the losses that warnOfUnconfirmed has last logged
}

type unconfirmedWrite struct {
	writeID string
	events  ledger.Events
}

func (u *unconfirmedEvents) add(writeID string, events ledger.Events) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.writes = append(u.writes, unconfirmedWrite{writeID, events})
	if len(u.writes) > maxUnconfirmed {
		u.writes = u.writes[1:]
	}
}

// warnOfUnconfirmed logs the losses of a write that has failed, since this replica
// may stop before it learns that they were stored. It does not repeat itself on a retry.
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

// confirm removes the writes with those IDs, and returns their events.
func (u *unconfirmedEvents) confirm(writeIDs []string) (confirmed []ledger.Events) {
	u.mu.Lock()
	defer u.mu.Unlock()
	var rest []unconfirmedWrite
	for _, write := range u.writes {
		if slices.Contains(writeIDs, write.writeID) {
			confirmed = append(confirmed, write.events)
		} else {
			rest = append(rest, write)
		}
	}
	u.writes = rest
	return confirmed
}

func (e *Engine) logEvents(j *Job, events ledger.Events) {
	log := e.log.With("job", j.Name)
	if events.TookOver {
		log.Info("the schedule has changed: this replica's has taken over", "schedule", j.ScheduleText())
	}
	if run := events.Abandoned; run != nil {
		withTick(log.With("run", run.RunID), run.Tick).Error("job was abandoned: its replica never reported back")
	}
	if run := events.ClosedAsCompleted; run != nil {
		withTick(log.With("run", run.RunID), run.Tick).Info("job succeeded: its transaction committed, though its replica never reported back")
	}
	if act := events.Act; act != nil {
		log.Warn("an operator has steered the job", "act", act.Verb, "machine", act.MachineID, "detail", act.Detail)
	}
	if events.DroppedReruns > 0 {
		log.Warn("reruns were dropped, since the job has no schedule", "count", events.DroppedReruns)
	}
	for _, rerun := range events.FailedReruns {
		withTick(log, rerun.First).Error("rerun failed for good; its tick stays as it was", "cause", rerun.Cause)
	}
	for _, loss := range events.Losses {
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

// logProblem logs what keeps a job from running, at most once a minute.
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
