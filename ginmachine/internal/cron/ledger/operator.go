package ledger

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
)

const maxActs = 10

// Act is something that an operator has done.
type Act struct {
	// Token is random. If a write of the act is sent twice, the second finds it here.
	Token     string    `json:"token"`
	Verb      string    `json:"verb"`
	Detail    string    `json:"detail,omitempty"`
	MachineID string    `json:"machineId"`
	At        time.Time `json:"at"`
}

// ErrNotCancellable means that the run is on a replica that does not poll for a cancellation.
var ErrNotCancellable = errors.New("the run is on a replica of an earlier release, which only stopping it cancels")

// HasAct reports whether the act with that token is among the latest.
func (l *Ledger) HasAct(token string) bool {
	return slices.ContainsFunc(l.Acts, func(a Act) bool { return a.Token == token })
}

func (l *Ledger) addAct(act Act, verb, detail string) *Act {
	act.Verb = verb
	act.Detail = detail
	act.At = l.now
	l.Acts = pushed(l.Acts, act, maxActs)
	l.Events.Act = &act
	return &act
}

// Pause keeps runs from starting. A second pause is listed among the acts, but changes nothing else.
func (l *Ledger) Pause(act Act) {
	added := l.addAct(act, "pause", "")
	if l.Paused == nil {
		l.Paused = added
	}
}

// ResumeOptions say what Resume does beside ending a pause.
type ResumeOptions struct {
	// Skip drops all that is owed, and leaves the open run's tick no more attempts.
	Skip bool
	// ClockIsRight allows a ledger that is ahead of the clock to be rewound.
	ClockIsRight bool
	// History tells a rewind which future ticks have already succeeded.
	History []store.Run
}

// Resume ends any pause.
func (l *Ledger) Resume(act Act, options ResumeOptions) (dropped Dropped) {
	var details []string
	if l.Paused != nil {
		l.Paused = nil
		l.Resumed = l.now
		l.UnservedSince = time.Time{}
	}
	if l.IsAheadOfClock() {
		if options.ClockIsRight {
			details = append(details, "rewound from "+l.EnqueueAfter().Format(time.RFC3339))
			l.rewind(options.History)
		} else {
			details = append(details, "not rewound, since this replica's clock differs from the store's")
		}
	}
	if options.Skip {
		dropped = l.dropOwed(Skipped)
		details = append(details, "skipped "+human.Count(dropped.Missed.Count(), "tick"))
	}
	if dropped.Reruns > 0 {
		details = append(details, "dropped "+human.Count(dropped.Reruns, "rerun"))
	}
	if options.Skip && l.Open != nil {
		l.Open.NoRetry = true
	}
	l.addAct(act, "resume", strings.Join(details, ", "))
	return dropped
}

// Cancel asks the run that holds the lock to stop, and leaves its tick no more
// attempts. The owner is that run's ID.
func (l *Ledger) Cancel(act Act, owner string) error {
	// Release e59a3d3 opens no run in the ledger, and cd52032 leaves Attempt at 0.
	// Neither polls for a cancellation.
	if l.Open == nil || l.Open.RunID != owner || l.Open.Attempt == 0 {
		return ErrNotCancellable
	}
	l.Open.CancelledBy = act.MachineID
	l.addAct(act, "cancel", l.Open.RunID)
	return nil
}
