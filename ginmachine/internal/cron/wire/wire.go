// Package wire holds what a Server and its callers agree on: headers, bodies, names and keys.
package wire

import (
	"encoding/json"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// The headers.
const (
	// A caller may name its run. It can then ask how that run went, and repeat
	// the request, without causing a second one.
	HeaderRunID = "Cron-Run-Id"
	// When the job next has a tick to run, and the time by the API's clock.
	HeaderDueAt = "Cron-Due-At"
	HeaderNow   = "Cron-Now"

	// HeaderWarning says that a request may not have done what its sender meant.
	HeaderWarning = "Cron-Warning"

	HeaderKey      = "Idempotency-Key"
	HeaderReplayed = "Idempotent-Replayed"
)

// ListPath has the list of jobs too, where the routes' base is out of reach. No
// job has that name. A mere slash would not do: a service may have its own route there.
const ListPath = "/-/jobs"

// The codes of errors.
const (
	// CodeNoSuchRun assures a caller that its request has begun no run.
	CodeNoSuchRun = "no_such_run"
	CodeJobPaused = "job_paused"
)

const (
	// DefaultTimeout is how long a job may take.
	DefaultTimeout = 5 * time.Minute
	// LateReport is how long a run whose lease has lapsed may still report. If the
	// cause was an outage of the store, its replica is alive and trying to.
	LateReport = 3 * time.Second
)

// Success is the body of a trigger's 200.
type Success struct {
	MachineID string          `json:"machineId"`
	Message   string          `json:"message"`
	Result    json.RawMessage `json:"result"`
	RunID     string          `json:"runId"`
	Tick      time.Time       `json:"tick,omitzero"`     // only from the due route
	Attempt   int             `json:"attempt,omitempty"` // likewise
	Warning   string          `json:"warning,omitempty"`
}

// Accepted is the body of a trigger's 202.
type Accepted struct {
	MachineID string `json:"machineId"`
	Message   string `json:"message"`
	RunID     string `json:"runId"`
	Warning   string `json:"warning,omitempty"`
}

// SuccessOf returns the body for a run that has succeeded.
func SuccessOf(run store.Run, due bool) Success {
	body := Success{MachineID: run.MachineID, Message: "Success", Result: run.Result, RunID: run.ID}
	if due {
		body.Tick = run.Tick
		body.Attempt = run.Attempt
	}
	return body
}

// Listing is the body of GET on the routes' base.
type Listing struct {
	Jobs []ListedJob `json:"jobs"`
}

// History is the body of GET on a job's runs, newest first.
type History struct {
	Runs []store.Run `json:"runs"`
}

// ListedJob is one job of a Listing.
type ListedJob struct {
	Name        string     `json:"name"`
	Schedule    string     `json:"schedule"`
	State       string     `json:"state"`
	NextTick    *time.Time `json:"nextTick"`
	LastSuccess *time.Time `json:"lastSuccess"`
	DueAt       *time.Time `json:"dueAt"`
	MissedTicks int64      `json:"missedTicks"`
	FailedTicks int64      `json:"failedTicks"`

	OwedTicks  int64  `json:"owedTicks,omitempty"`
	RerunTicks int64  `json:"rerunTicks,omitempty"` // of those
	LateMs     int64  `json:"lateMs,omitempty"`
	Progress   string `json:"progress,omitempty"`
	Problem    string `json:"problem,omitempty"` // only for an operator
	Paused     *Act   `json:"paused,omitempty"`
	LastAct    *Act   `json:"lastAct,omitempty"`

	RunningRunID string    `json:"runningRunId,omitempty"`
	Reason       string    `json:"reason,omitempty"` // why it is failing; only for an operator
	RetryAt      time.Time `json:"retryAt,omitzero"`
	// The first two have their oldest MaxListed stretches, and Lost its latest.
	Owed   []Ticks `json:"owed,omitempty"`
	Reruns []Ticks `json:"reruns,omitempty"`
	Lost   []Ticks `json:"lost,omitempty"`

	// RerunTallies has the recent rerun requests, newest first.
	RerunTallies []RerunTally `json:"rerunTallies,omitempty"`
}

// The states of a job. It has the first that fits.
const (
	StatePaused  = "paused"
	StateFailing = "failing"
	StateRunning = "running"
	StateLate    = "late"
	StateOK      = "ok"
)

// LateAfter is how long a tick may wait to start before its job is late.
const LateAfter = time.Minute

// MaxListed bounds a list of Ticks.
const MaxListed = 40

// Ticks are a stretch of a schedule's ticks.
type Ticks struct {
	First time.Time `json:"first"`
	Last  time.Time `json:"last"`
	Count int64     `json:"count"`
	Cause string    `json:"cause,omitempty"` // of their loss
}

// Act is something that an operator has done.
type Act struct {
	Verb      string    `json:"act"`
	MachineID string    `json:"machineId"`
	At        time.Time `json:"at"`
	Detail    string    `json:"detail,omitempty"`
}

// Resume is the body of a request to resume.
type Resume struct {
	Skip bool `json:"skip"`
}

// Acted is the answer to an operator's act.
type Acted struct {
	Message string `json:"message,omitempty"`
	Ticks   *int64 `json:"ticks,omitempty"` // the reruns that were queued or dropped
	// Missed has the ticks that the act has dropped. For a rerun of the lost
	// ticks, it has those that stay lost because their schedule is not known.
	Missed []Ticks `json:"missed,omitempty"`
	// RerunID names a rerun request in ListedJob.RerunTallies. It is "" if
	// nothing was queued, and from releases up to 30d7acd.
	RerunID string `json:"rerunId,omitempty"`
}

// Count is Ticks, or 0.
func (a Acted) Count() int64 {
	if a.Ticks == nil {
		return 0
	}
	return *a.Ticks
}

// OrNull turns the zero time into JSON's null.
func OrNull(t time.Time) *time.Time {
	if t.IsZero() {
		return nil
	}
	return &t
}
