// Package runs runs each job one at a time, once per idempotency key, and
// records what happened.
package runs

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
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
	Cancelled Outcome = "cancelled" // by a shutdown, or because it lost its lease
	Abandoned Outcome = "abandoned" // its lease ran out with no word of how it ended
)

// Run is one execution of a job. Its JSON is also the stored format, version 1:
// fields may be added, but none renamed, and ID must stay first.
type Run struct {
	ID         string          `json:"runId"`
	Job        string          `json:"job"`
	MachineID  string          `json:"machineId"`
	StartedAt  time.Time       `json:"startedAt"`
	DurationMs int64           `json:"durationMs"`
	Outcome    Outcome         `json:"outcome"`
	Result     json.RawMessage `json:"result,omitempty"`
}

// Errors that a Store returns when it is working.
var (
	ErrBusy      = errors.New("the job is already running")
	ErrLeaseLost = errors.New("the run no longer holds the job's lock")
)

// Store holds each job's lock, history and idempotency keys. Every method is
// atomic and safe for concurrent use. An empty key means none.
type Store interface {
	// Begin leases the job's lock to run and records it. If a run has already
	// succeeded under key, it does neither and returns that run, without its
	// result. If another run holds the lock, it returns ErrBusy.
	Begin(ctx context.Context, run Run, key string) (earlier *Run, err error)
	// Renew extends run's lease, or returns ErrLeaseLost.
	Renew(ctx context.Context, run Run) error
	// Finish records how run ended, remembers key if it succeeded, and frees
	// the lock if run still holds it. Repeating it does no harm.
	Finish(ctx context.Context, run Run, key string) error
	// Recent returns the job's history, newest first.
	Recent(ctx context.Context, job string) ([]Run, error)
	// Ping returns nil if the store answers.
	Ping(ctx context.Context) error
	// Close releases the store's connections.
	Close()
}

// Limits bound what a Store keeps for each job.
type Limits struct {
	Lease   time.Duration // how long the lock outlives its last renewal
	KeyTTL  time.Duration
	Keys    int // past this many, the oldest key is forgotten early
	History int
}

// DefaultLimits have room for a day of keys at one run a second.
var DefaultLimits = Limits{Lease: 15 * time.Second, KeyTTL: 24 * time.Hour, Keys: 100_000, History: 100}

// digest turns a caller's key into fixed text that cannot name anything else.
func digest(key string) string {
	sum := sha256.Sum256([]byte(key))
	return hex.EncodeToString(sum[:])
}

// seenWith returns run as it reads while owner holds the lock. A dead replica
// cannot write "abandoned", so the reader works it out.
func (run Run) seenWith(owner string) Run {
	if run.Outcome == Running && run.ID != owner {
		run.Outcome = Abandoned
	}
	return run
}

func (run Run) withoutResult() Run {
	run.Result = nil
	return run
}
