package ledger

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

const (
	maxActs = 10
	// MaxRerun is the most ticks that one rerun may name.
	MaxRerun = 1000
	// Tolerance is how far two replicas' clocks may differ without either counting as wrong.
	Tolerance = time.Minute
)

// Act is something that an operator has done.
type Act struct {
	Token     string    `json:"token"` // tells a repeat of its commit from another act
	Verb      string    `json:"verb"`
	Detail    string    `json:"detail,omitempty"`
	MachineID string    `json:"machineId"`
	At        time.Time `json:"at"`
}

// RangeError says why a range cannot be run again. Its text is for the operator.
type RangeError string

func (e RangeError) Error() string { return string(e) }

// ErrNotCancellable is the answer for a run on a replica that does not look for a cancellation.
var ErrNotCancellable = errors.New("the run is on a replica of an earlier release, which only stopping it cancels")

// Did reports whether the act with that token has been stored.
func (l *Ledger) Did(token string) bool {
	return slices.ContainsFunc(l.Acts, func(a Act) bool { return a.Token == token })
}

func (l *Ledger) note(act Act, verb, detail string) *Act {
	act.Verb = verb
	act.Detail = detail
	act.At = l.now
	l.Acts = pushed(l.Acts, act, maxActs)
	l.News.Act = &act
	return &act
}

// Pause keeps runs from starting. A second pause is noted, but changes nothing.
func (l *Ledger) Pause(act Act) {
	noted := l.note(act, "pause", "")
	if l.Paused == nil {
		l.Paused = noted
	}
}

// Resume ends any pause, and rewinds a mark that is ahead of the clock. The
// history tells which ticks have succeeded too early, and so must not run again.
func (l *Ledger) Resume(act Act, skip bool, history []store.Run) {
	var detail string
	if l.Paused != nil {
		l.Paused = nil
		l.Resumed = l.now
		l.Neglected = time.Time{}
	}
	if l.Floor().Sub(l.now) > Tolerance {
		detail = "rewound from " + l.Floor().Format(time.RFC3339) + " "
		l.rewind(history)
	}
	if skip {
		detail += fmt.Sprint("skipped ", l.dropOwed(Skipped), " ticks")
	}
	l.note(act, "resume", strings.TrimSpace(detail))
}

func (l *Ledger) rewind(history []store.Run) {
	l.Mark = earlier(l.Mark, l.now.Truncate(time.Second))
	l.Source.Since = earlier(l.Source.Since, l.now)
	l.Replaced = nil
	l.Queue = l.Queue.upTo(l.now)
	for _, t := range []*time.Time{&l.LastSuccess, &l.LastLoss, &l.Resumed} {
		if t.After(l.now) {
			*t = l.now
		}
	}
	for _, run := range history {
		if run.Outcome == store.Succeeded && run.Tick.After(l.Mark) {
			l.Settle(run.Tick)
		}
	}
}

// Cancel asks the run that holds the lock to stop, and its tick to get no more attempts.
func (l *Ledger) Cancel(act Act, owner string) error {
	if l.Open == nil || l.Open.RunID != owner || l.Open.Attempt == 0 { // such a replica numbers no claim
		return ErrNotCancellable
	}
	l.Open.CancelledBy = act.MachineID
	l.note(act, "cancel", l.Open.RunID)
	return nil
}

// RerunRange returns the schedule's ticks from one time to another, both included.
func (l *Ledger) RerunRange(from, to time.Time) (Queue, error) {
	if l.Source.Schedule.None() {
		return nil, RangeError("The job has no schedule, and so no ticks")
	}
	ticks, found := StretchOf(l.Source.Schedule, justBefore(from), earlier(to, l.now))
	next := l.Source.Schedule.Next(later(justBefore(from), l.now))
	switch {
	case !next.IsZero() && !next.After(to):
		return nil, RangeError("The range has a tick in the future, at " + next.Format(time.RFC3339))
	case !found:
		return nil, RangeError("The job's schedule has no tick in the range")
	case Queue{ticks}.Count() > MaxRerun:
		return nil, RangeError(fmt.Sprint("The range has ", Queue{ticks}.Count(), " ticks, and the limit is ", MaxRerun))
	}
	return Queue{ticks}, nil
}

// Rerun makes the ticks of a RerunRange owed again. One that is still owed moves
// to the reruns, where nothing overtakes it.
func (l *Ledger) Rerun(act Act, ticks Queue) error {
	if len(l.Reruns) >= maxPieces {
		return RangeError("Too many earlier reruns are still owed")
	}
	for rest := ticks; len(rest) > 0; rest = rest.after(rest.First()) {
		tick := rest.First()
		again := Stretch{Schedule: rest[0].Schedule, First: tick, Last: tick}
		if tries := l.triesOf(tick); tries != nil && l.isRunning(tick) && l.Open.CancelledBy == "" {
			again.Tries = *tries // the run that is going is its rerun
		}
		l.Settle(tick)
		l.Reruns = l.Reruns.with(again)
	}
	l.note(act, "rerun", fmt.Sprintf("%d ticks, %s to %s", ticks.Count(), ticks.First().Format(time.RFC3339), ticks.Last().Format(time.RFC3339)))
	return nil
}
