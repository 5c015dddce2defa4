// Package ledger holds what is known of a job's ticks, and works out what is
// due. It reads no clock and no store: all is a function of the job's rules,
// the stored ledger and the time that it is given.
//
// Ticks belong to the job, not to a schedule. A job remembers the latest tick
// that it has ever enqueued, and has one queue of the ticks that it still owes.
// A schedule only adds its ticks after that latest one, so no tick enters the
// queue twice, whatever is deployed.
//
// A tick leaves the queue when it is settled: it has succeeded, or it is lost.
// Every lost tick is counted, listed and reported in [Events].
//
// Releases are named by their commits. From the oldest: e59a3d3, cd52032, 68b889e, 30d7acd.
//
// Other packages read a Ledger's fields, but only its methods write them.
package ledger

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/schedule"
)

const (
	version     = 1
	maxWriteIDs = 8
)

// Rules are the settings of a job, as one replica declares them. They are not
// stored, and during a deploy two replicas may have different ones.
type Rules struct {
	Schedule    *schedule.Schedule // nil for none
	Attempts    int
	CatchUp     time.Duration
	StartWithin time.Duration // zero for no limit
}

// Ledger is stored as JSON: fields may be added, but no JSON name may change.
//
// A replica drops the fields that it does not know whenever it writes. So each
// new field must have a safe meaning when it is absent.
type Ledger struct {
	Version int `json:"version"`

	// EnqueuedThrough is the latest tick that was ever enqueued. Before the
	// first, it is the time when the store first saw the job.
	EnqueuedThrough time.Time `json:"mark"`
	// Queue has the ticks that have come and are not settled.
	Queue Queue `json:"queue,omitempty"`
	// SucceededEarly has, in order, the future ticks that a trigger by hand has
	// already run. They will not be enqueued.
	SucceededEarly []time.Time `json:"ahead,omitempty"`

	// Reruns has the ticks that an operator has asked to run again. No tick is in both queues.
	Reruns Queue `json:"reruns,omitempty"`
	// RerunRequests has the recent requests, newest first. Releases up to 30d7acd drop it.
	RerunRequests []RerunRequest `json:"rerunRequests,omitempty"`

	Source   Source           `json:"source"`
	Replaced []ReplacedSource `json:"replaced,omitempty"` // the latest, newest first

	// Open is the run that has begun and not ended, or nil.
	Open *OpenRun `json:"open,omitempty"`
	// ExpiredRuns has the latest runs that were closed after their leases had
	// expired, newest first. Releases up to 30d7acd drop it.
	ExpiredRuns []ExpiredRun `json:"expiredRuns,omitempty"`

	// LastRun is how the latest run ended. It is nil before the first run, and
	// after a write by a release up to 30d7acd.
	LastRun *Ending `json:"lastRun,omitempty"`
	// FailedTick is the latest tick with a failed run, until it or a later tick
	// succeeds. It may still be waiting for a retry.
	FailedTick time.Time `json:"failedTick,omitzero"`
	// FailureReason is the error of the latest run that failed, while the job is failing.
	FailureReason string `json:"failureReason,omitempty"`

	// UnservedSince is since when ticks have been waiting with no run starting.
	// It is kept when a waiting tick is overtaken, or a job with frequent ticks
	// would never look late.
	UnservedSince time.Time `json:"neglected,omitzero"`
	Totals
	// LastLoss is when a tick was last found to be lost, however old that tick was.
	LastLoss time.Time `json:"lastLoss,omitzero"`

	Paused  *Act      `json:"paused,omitempty"` // nil unless the job is paused
	Resumed time.Time `json:"resumed,omitzero"` // when the latest pause ended
	Acts    []Act     `json:"acts,omitempty"`   // the latest, newest first

	// WriteIDs names the latest writes that had Events. If the store's reply to
	// a write is lost, the writer learns from this list that it was made.
	WriteIDs []string `json:"receipts,omitempty"`
	Events   Events   `json:"-"`

	rules Rules
	now   time.Time
	// openCompleted says that the open run's transaction has committed. See ApplyCompletion.
	openCompleted bool
}

// Events is what has happened to a ledger since it was decoded. The engine logs
// it once the ledger is stored.
type Events struct {
	TookOver          bool     // this replica's schedule has replaced another
	Abandoned         *OpenRun // a run was closed because its replica never reported
	ClosedAsCompleted *OpenRun // the same, but its transaction had committed
	Act               *Act
	Losses            []Loss
	// FailedReruns has the ticks whose optional reruns have failed for good. Those ticks are not lost.
	FailedReruns []Loss
	// DroppedReruns counts the reruns that were dropped because the job has no schedule now.
	DroppedReruns int64
	// LostElsewhere says that a replica of cd52032 has counted a loss. It has logged that itself.
	LostElsewhere bool
}

// Any reports whether there is an event.
func (e Events) Any() bool {
	return e.TookOver || e.LostElsewhere || e.Abandoned != nil || e.ClosedAsCompleted != nil || e.Act != nil ||
		len(e.Losses) > 0 || len(e.FailedReruns) > 0 || e.DroppedReruns > 0
}

// New returns the ledger of a job whose ticks begin now.
func New(rules Rules, now time.Time) *Ledger {
	begin := now.UTC().Truncate(time.Second)
	return &Ledger{
		Version:         version,
		EnqueuedThrough: begin,
		Source:          Source{Schedule: Schedule{rules.Schedule}, Since: begin},
		rules:           rules,
		now:             now.UTC(),
	}
}

// Decode reads a stored ledger. All of its methods then take now as the time.
func Decode(stored string, rules Rules, now time.Time) (*Ledger, error) {
	l := &Ledger{rules: rules, now: now.UTC()}
	err := json.Unmarshal([]byte(stored), l)
	switch {
	case l.Version > version:
		return nil, fmt.Errorf("its ledger has version %d, and this build knows only version %d", l.Version, version)
	case err != nil:
		return nil, fmt.Errorf("its ledger is damaged: %.200s", err.Error())
	case !l.queuesAreWellFormed():
		return nil, errors.New("its ledger is damaged: the queue is out of order, or lacks a schedule")
	case l.Version != version || l.EnqueuedThrough.IsZero():
		return nil, errors.New("its ledger is damaged: it lacks a version or a mark")
	}
	return l, nil
}

func (l *Ledger) queuesAreWellFormed() bool {
	for _, request := range l.RerunRequests {
		if !request.Pending.wellFormed() {
			return false
		}
	}
	return l.Queue.wellFormed() && l.Reruns.wellFormed()
}

// Encode returns the ledger as it is stored.
func (l *Ledger) Encode() (string, error) {
	data, err := json.Marshal(l)
	return string(data), err
}

// AddWriteID names the write that is about to store the ledger's Events.
func (l *Ledger) AddWriteID(id string) { l.WriteIDs = pushed(l.WriteIDs, id, maxWriteIDs) }

// pushed returns a list with item in front, cut to a length of at most limit.
func pushed[T any](list []T, item T, limit int) []T {
	return slices.Concat([]T{item}, list[:min(len(list), limit-1)])
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// earlier returns the earlier time. The zero time stands for never, so it loses to any other.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || (!b.IsZero() && b.Before(a)) {
		return b
	}
	return a
}

// justBefore returns the instant before t. It turns "after t" into "from t on",
// and "up to t" into "before t".
func justBefore(t time.Time) time.Time { return t.Add(-time.Nanosecond) }
