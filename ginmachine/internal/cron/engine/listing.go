package engine

import (
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// Listed returns the status as the job list has it, with the fields that only an operator may see.
func (s Status) Listed() wire.ListedJob {
	j := wire.ListedJob{
		Name:        s.Job.Name,
		Schedule:    s.Job.ScheduleText(),
		State:       s.State,
		NextTick:    wire.OrNull(s.NextTick),
		LastSuccess: wire.OrNull(s.Ledger.LastSuccess),
		DueAt:       wire.OrNull(s.DueAt),
		MissedTicks: s.Ledger.Missed,
		FailedTicks: s.Ledger.Failed,
		OwedTicks:   s.Ledger.Queue.Count() + s.Ledger.Reruns.Count(),
		RerunTicks:  s.Ledger.Reruns.Count(),
		LateMs:      s.Late.Milliseconds(),
		Problem:     s.Problem,
		Paused:      listedAct(s.Ledger.Paused),

		RunningRunID: s.Owner,
		Reason:       s.reason(),
		RetryAt:      s.Ledger.RetryAt(),
		Owed:         ListedTicks(s.Ledger.Queue),
		Reruns:       ListedTicks(s.Ledger.Reruns),
		Lost:         ListedLosses(s.Ledger.Losses),
		RerunTallies: s.Tallies,
	}
	if len(s.History) > 0 && s.History[0].Outcome == store.Running {
		j.Progress = s.History[0].Progress
	}
	if len(s.Ledger.Acts) > 0 {
		j.LastAct = listedAct(&s.Ledger.Acts[0])
	}
	return j
}

// ListedTicks returns the oldest stretches of a queue, as the routes give them.
func ListedTicks(q ledger.Queue) (list []wire.Ticks) {
	for _, s := range q[:min(len(q), wire.MaxListed)] {
		list = append(list, wire.Ticks{First: s.First, Last: s.Last, Count: s.Count()})
	}
	return list
}

// ListedLosses returns losses as the routes give them.
func ListedLosses(losses []ledger.Loss) (list []wire.Ticks) {
	for _, loss := range losses {
		list = append(list, wire.Ticks{First: loss.First, Last: loss.Last, Count: loss.Count, Cause: string(loss.Cause)})
	}
	return list
}

func listedAct(act *ledger.Act) *wire.Act {
	if act == nil {
		return nil
	}
	return &wire.Act{Verb: act.Verb, MachineID: act.MachineID, At: act.At, Detail: act.Detail}
}
