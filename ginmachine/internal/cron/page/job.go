package page

import (
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/engine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
)

// jobView is all that is kept of one job.
type jobView struct {
	Reason         string // why the job is failing, which the top of the page shows
	Missed, Failed int64
	Losses         []lossView
	Acts           []actView
	Groups         []runGroup
}

type lossView struct {
	ledger.Loss
	When string
}

type actView struct {
	ledger.Act
	When string
}

// runGroup is consecutive runs with the same reason, or with none. The page shows the reason once.
type runGroup struct {
	Reason string
	Runs   []runView
}

type runView struct {
	store.Run
	Label              label
	For, Started, Took string
}

func newJobView(s engine.Status, reason string) *jobView {
	zone := s.Job.Zone()
	v := &jobView{Reason: reason, Missed: s.Ledger.Missed, Failed: s.Ledger.Failed}
	for _, loss := range s.Ledger.Losses {
		when := clock(loss.First, zone)
		if loss.Count > 1 {
			when += " to " + clock(loss.Last, zone)
		}
		v.Losses = append(v.Losses, lossView{loss, when})
	}
	for _, act := range s.Ledger.Acts {
		v.Acts = append(v.Acts, actView{act, clock(act.At, zone)})
	}
	for _, run := range s.History {
		if len(v.Groups) == 0 || v.Groups[len(v.Groups)-1].Reason != run.Explanation() {
			v.Groups = append(v.Groups, runGroup{Reason: run.Explanation()})
		}
		group := &v.Groups[len(v.Groups)-1]
		group.Runs = append(group.Runs, newRunView(run, zone))
	}
	return v
}

func newRunView(run store.Run, zone *time.Location) runView {
	v := runView{Run: run, Label: outcomeLabel(run.Outcome), For: "none", Started: clock(run.StartedAt, zone), Took: human.Span(run.Duration())}
	if !run.Tick.IsZero() {
		v.For = clock(run.Tick, zone)
	}
	if run.Outcome == store.Abandoned {
		v.Took = "unknown"
	}
	return v
}
