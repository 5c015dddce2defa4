package store

import (
	"encoding/json"
	"time"
)

// Outcome is how a run ended, or that it has not.
type Outcome string

// The outcomes.
const (
	Running   Outcome = "running"
	Succeeded Outcome = "succeeded"
	Failed    Outcome = "failed"
	Panicked  Outcome = "panicked"
	TimedOut  Outcome = "timed_out"
	Cancelled Outcome = "cancelled" // by a shutdown or an operator, or because it lost its lease
	Abandoned Outcome = "abandoned" // its lease expired, and its replica never said how it ended
)

// Endings are the outcomes of finished runs.
var Endings = []Outcome{Succeeded, Failed, Panicked, TimedOut, Cancelled, Abandoned}

// Run is one execution of a job. Its JSON is also the stored format, version 1:
// fields may be added, but none renamed. ID must stay first and Result last,
// because the Redis scripts find them by their place in the text.
type Run struct {
	ID         string          `json:"runId"`
	Job        string          `json:"job"`
	Tick       time.Time       `json:"tick,omitzero"`
	Attempt    int             `json:"attempt,omitempty"` // 0 if it was stored by e59a3d3
	MachineID  string          `json:"machineId"`
	StartedAt  time.Time       `json:"startedAt"`
	DurationMs int64           `json:"durationMs"`
	Outcome    Outcome         `json:"outcome"`
	Progress   string          `json:"progress,omitempty"`
	Final      bool            `json:"final,omitempty"`  // its job or an operator has said not to try again
	Reason     string          `json:"reason,omitempty"` // why it failed; only operators may see it
	Result     json.RawMessage `json:"result,omitempty"`
}

// Duration is how long the run took.
func (r Run) Duration() time.Duration { return time.Duration(r.DurationMs) * time.Millisecond }

// EndedAt is when a finished run ended.
func (r Run) EndedAt() time.Time { return r.StartedAt.Add(r.Duration()) }

// SeenWith returns the run as it is to be shown, given the ID of the run that holds
// the lock. A dead replica cannot update its record. So a run that is stored as
// running, but does not hold the lock, is shown as abandoned.
func (r Run) SeenWith(owner string) Run {
	if r.Outcome == Running && r.ID != owner {
		r.Outcome = Abandoned
	}
	return r
}

// Explanation returns the Reason, or a fixed text for an abandoned run, which has none.
func (r Run) Explanation() string {
	if r.Outcome == Abandoned {
		return "its replica never reported back"
	}
	return r.Reason
}

// WithoutResult returns a copy of the run that has no Result.
func (r Run) WithoutResult() Run {
	r.Result = nil
	return r
}
