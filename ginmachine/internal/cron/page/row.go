package page

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/engine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/notes"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
)

const (
	stripRuns  = 20
	barHeights = 9
	// lossShownFor is how long the overview tells of a tick that is still lost.
	lossShownFor = 7 * 24 * time.Hour
)

// label is a state or an outcome. Its class gives it a colour, and its sign
// carries the same meaning for a reader who cannot see that.
type label struct{ Word, Sign, Class string }

var (
	neverRun = label{"never run", "○", "dim"}
	// stateLabels are in the order of the page: what needs attention comes first.
	stateLabels = []label{
		{wire.StateFailing, "✕", "failing"},
		{wire.StateLate, "!", "late"},
		{wire.StatePaused, "‖", "late"},
		{wire.StateRunning, "▸", "running"},
		{wire.StateOK, "✓", "ok"},
		neverRun,
	}
)

func stateLabel(s engine.Status) label {
	if s.State == wire.StateOK && len(s.History) == 0 && s.Ledger.LastSuccess.IsZero() {
		return neverRun
	}
	return stateLabels[slices.IndexFunc(stateLabels, func(l label) bool { return l.Word == s.State })]
}

func outcomeLabel(outcome store.Outcome) label {
	switch outcome {
	case store.Succeeded:
		return label{string(outcome), "✓", "ok"}
	case store.Running:
		return label{string(outcome), "▸", "running"}
	}
	return label{string(outcome), "✕", "failing"}
}

// row is one job at a glance.
type row struct {
	Name     string
	Schedule string
	State    label
	Notes    []string
	Reason   string // of the latest failure, while the job is failing
	Lost     int64  // the ticks that were lost within lossShownFor
	Next     moment
	Last     moment
	Strip    []bar // oldest first
}

type moment struct{ At, Relative string }

type bar struct {
	label
	Height int64
}

func newMoment(t, now time.Time, zone *time.Location) moment {
	if t.IsZero() {
		return moment{}
	}
	return moment{clock(t, zone), human.Relative(t, now)}
}

func clock(t time.Time, zone *time.Location) string { return human.Clock(t.In(zone)) }

func newRow(s engine.Status, now time.Time) row {
	listed := s.Listed()
	r := row{
		Name:     s.Job.Name,
		Schedule: s.Job.ScheduleText(),
		State:    stateLabel(s),
		Notes:    notes.WithRuns(listed, s.History, s.Job.Zone(), now),
		Reason:   listed.Reason,
		Next:     newMoment(s.NextTick, now, s.Job.Zone()),
		Last:     newMoment(s.Ledger.LastSuccess, now, s.Job.Zone()),
		Strip:    strip(s.History[:min(len(s.History), stripRuns)]),
	}
	for _, loss := range s.Ledger.Losses {
		if now.Sub(cmp.Or(loss.Found, loss.Last)) < lossShownFor {
			r.Lost += loss.Count
		}
	}
	return r
}

func strip(runs []store.Run) (bars []bar) {
	longest := int64(1)
	for _, run := range runs {
		longest = max(longest, run.DurationMs)
	}
	for _, run := range slices.Backward(runs) {
		bars = append(bars, bar{outcomeLabel(run.Outcome), 1 + (barHeights-1)*run.DurationMs/longest})
	}
	return bars
}

// urgency is lower for a row that needs attention sooner.
func (r row) urgency() int {
	quiet := r.State.Class == "ok" || r.State == neverRun
	if quiet && r.Lost == 0 && len(r.Notes) == 0 {
		return len(stateLabels) + slices.Index(stateLabels, r.State)
	}
	return slices.Index(stateLabels, r.State)
}

func byUrgency(a, b row) int { return a.urgency() - b.urgency() }

func headline(rows []row) string {
	jobs := map[label]int{}
	var lost int64
	for _, r := range rows {
		jobs[r.State]++
		lost += r.Lost
	}
	var parts []string
	for _, state := range stateLabels {
		if jobs[state] > 0 {
			parts = append(parts, fmt.Sprint(jobs[state], " ", state.Word))
		}
	}
	text := cmp.Or(strings.Join(parts, ", "), "No jobs")
	if lost > 0 {
		text += "; " + human.Count(lost, "tick") + " lost"
	}
	return text
}
