package machinecron

import (
	"encoding/json"
	"regexp"
	"time"
)

// What a Server and its callers say to each other, beside the runs themselves.
const (
	// A caller may name its run. It can then ask how that run went, and repeat
	// the request, without causing a second one.
	headerRunID = "Cron-Run-Id"
	// When the job next has a tick to run, and the time by the API's clock.
	headerDueAt = "Cron-Due-At"
	headerNow   = "Cron-Now"

	headerKey      = "Idempotency-Key"
	headerReplayed = "Idempotent-Replayed"

	// codeNoSuchRun assures a caller that its request has begun no run.
	codeNoSuchRun = "no_such_run"
)

var runIDShape = regexp.MustCompile(`^run_[A-Za-z0-9]{16,64}$`)

// success is the body of a trigger's 200.
type success struct {
	MachineID string          `json:"machineId"`
	Message   string          `json:"message"`
	Result    json.RawMessage `json:"result"`
	RunID     string          `json:"runId"`
	Tick      time.Time       `json:"tick,omitzero"`     // only from the due route
	Attempt   int             `json:"attempt,omitempty"` // likewise
}

// listing is the body of GET on the routes' base.
type listing struct {
	Jobs []listedJob `json:"jobs"`
}

type listedJob struct {
	Name        string     `json:"name"`
	Schedule    string     `json:"schedule"`
	State       string     `json:"state"`
	NextTick    *time.Time `json:"nextTick"`
	LastSuccess *time.Time `json:"lastSuccess"`
	DueAt       *time.Time `json:"dueAt"`
	MissedTicks int64      `json:"missedTicks"`
	FailedTicks int64      `json:"failedTicks"`
}

func orNull(t time.Time) *time.Time {
	if t.IsZero() {
		return nil
	}
	return &t
}
