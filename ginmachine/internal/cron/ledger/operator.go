package ledger

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
)

const (
	maxActs = 10
	// ClockTolerance is how far two replicas' clocks may differ without either counting as wrong.
	ClockTolerance = time.Minute
)

// Act is something that an operator has done.
type Act struct {
	Token     string    `json:"token"` // tells a repeat of its commit from another act
	Verb      string    `json:"verb"`
	Detail    string    `json:"detail,omitempty"`
	MachineID string    `json:"machineId"`
	At        time.Time `json:"at"`
}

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
	l.Events.Act = &act
	return &act
}

// Pause keeps runs from starting. A second pause is noted, but changes nothing.
func (l *Ledger) Pause(act Act) {
	noted := l.note(act, "pause", "")
	if l.Paused == nil {
		l.Paused = noted
	}
}

// Resume ends any pause, and rewinds a mark that is ahead of the clock. With skip
// it drops all that is owed, and the run that is going gets no more attempts. The
// history tells which ticks have succeeded too early, and so must not run again.
func (l *Ledger) Resume(act Act, skip bool, history []store.Run) (dropped Dropped) {
	var details []string
	if l.Paused != nil {
		l.Paused = nil
		l.Resumed = l.now
		l.UnservedSince = time.Time{}
	}
	if l.EnqueueAfter().Sub(l.now) > ClockTolerance {
		details = append(details, "rewound from "+l.EnqueueAfter().Format(time.RFC3339))
		l.rewind(history)
	}
	if skip {
		dropped = l.dropOwed(Skipped)
		details = append(details, "skipped "+human.Count(dropped.Missed.Count(), "tick"))
	}
	if dropped.Reruns > 0 {
		details = append(details, "dropped "+human.Count(dropped.Reruns, "rerun"))
	}
	if skip && l.Open != nil {
		l.Open.Skipped = true
	}
	l.note(act, "resume", strings.Join(details, ", "))
	return dropped
}

func (l *Ledger) rewind(history []store.Run) {
	l.EnqueuedThrough = earlier(l.EnqueuedThrough, l.now.Truncate(time.Second))
	l.Source.Since = earlier(l.Source.Since, l.now)
	l.Replaced = nil
	l.Queue = l.Queue.upTo(l.now)
	for _, t := range []*time.Time{&l.LastSuccess, &l.LastLoss, &l.Resumed} {
		if t.After(l.now) {
			*t = l.now
		}
	}
	for _, run := range history {
		if run.Outcome == store.Succeeded && run.Tick.After(l.EnqueuedThrough) {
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
