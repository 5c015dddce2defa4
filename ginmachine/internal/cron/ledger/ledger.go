// Package ledger holds what is known of a job's ticks, and works out what is
// due. It reads no clock and no store: all is a function of the job's rules,
// the stored ledger and the time that it is given.
//
// Ticks belong to the job, not to a schedule. A job has one mark, the latest
// tick that it has ever taken on, and one queue of the ticks that it still owes.
// A schedule only feeds that queue with its ticks after the mark, so no tick
// enters twice, whatever is deployed.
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

// Rules are what one replica declares of a job.
type Rules struct {
	Schedule    *schedule.Schedule // nil for none
	Attempts    int
	CatchUp     time.Duration
	StartWithin time.Duration // zero for no limit
}

// Ledger is stored as JSON: fields may be added, but none renamed.
type Ledger struct {
	Version int `json:"version"`

	// EnqueuedThrough is the latest tick that was taken on, or when the store first saw the job.
	EnqueuedThrough time.Time `json:"mark"`
	Queue           Queue     `json:"queue,omitempty"`
	// Ahead has the ticks after the mark that have already succeeded, in order.
	SucceededEarly []time.Time `json:"ahead,omitempty"`

	// Reruns are what an operator has asked to run again. No tick is in both queues.
	Reruns Queue `json:"reruns,omitempty"`

	Source   Source           `json:"source"`
	Replaced []ReplacedSource `json:"replaced,omitempty"` // the latest, newest first

	Open *OpenRun `json:"open,omitempty"`
	// FailedTick is the tick that last failed, until it or a successor succeeds.
	FailedTick time.Time `json:"failedTick,omitzero"`
	// Neglected is since when ticks have been overtaken with nobody coming.
	UnservedSince time.Time `json:"neglected,omitzero"`
	Totals
	// LastLoss is when a loss was last found, however old its ticks.
	LastLoss time.Time `json:"lastLoss,omitzero"`

	Paused  *Act      `json:"paused,omitempty"`
	Resumed time.Time `json:"resumed,omitzero"`
	Acts    []Act     `json:"acts,omitempty"` // the latest, newest first

	// WriteIDs name the latest writes that had Events. A writer whose reply was
	// lost learns from them that its news came true.
	WriteIDs []string `json:"receipts,omitempty"`
	Events   Events   `json:"-"`

	rules Rules
	now   time.Time
}

// Events is what has happened since a ledger was opened, for the log once it is stored.
type Events struct {
	TookOver  bool // this replica's schedule has replaced another
	Abandoned *OpenRun
	Completed *OpenRun // by its transaction, though its replica never reported back
	Act       *Act
	Losses    []Loss
	// FailedReruns are ticks that are not lost, though their reruns have come to nothing.
	FailedReruns  []Loss
	DroppedReruns int64 // with the job's schedule
	// LostElsewhere says that a released replica has counted and logged a loss.
	LostElsewhere bool
}

// Any reports whether there is news.
func (n Events) Any() bool {
	return n.TookOver || n.LostElsewhere || n.Abandoned != nil || n.Completed != nil || n.Act != nil ||
		len(n.Losses) > 0 || len(n.FailedReruns) > 0 || n.DroppedReruns > 0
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

// Decode opens a stored ledger at the time now.
func Decode(stored string, rules Rules, now time.Time) (*Ledger, error) {
	l := &Ledger{rules: rules, now: now.UTC()}
	err := json.Unmarshal([]byte(stored), l)
	switch {
	case l.Version > version:
		return nil, fmt.Errorf("its ledger has version %d, and this build knows only version %d", l.Version, version)
	case err != nil:
		return nil, fmt.Errorf("its ledger is damaged: %.200s", err.Error())
	case !l.Queue.wellFormed() || !l.Reruns.wellFormed():
		return nil, errors.New("its ledger is damaged: the queue is out of order, or lacks a schedule")
	case l.Version != version || l.EnqueuedThrough.IsZero():
		return nil, errors.New("its ledger is damaged: it lacks a version or a mark")
	}
	return l, nil
}

// Encode returns the ledger as it is stored.
func (l *Ledger) Encode() (string, error) {
	data, err := json.Marshal(l)
	return string(data), err
}

// Now is the time at which the ledger was opened.
func (l *Ledger) Now() time.Time { return l.now }

// AddWriteID names the write that is to store the news.
func (l *Ledger) AddWriteID(receipt string) { l.WriteIDs = pushed(l.WriteIDs, receipt, maxWriteIDs) }

// pushed puts item in front of a list that keeps only so many.
func pushed[T any](list []T, item T, most int) []T {
	return slices.Concat([]T{item}, list[:min(len(list), most-1)])
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// earlier takes zero for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || (!b.IsZero() && b.Before(a)) {
		return b
	}
	return a
}

// justBefore makes a bound that leaves t out.
func justBefore(t time.Time) time.Time { return t.Add(-time.Nanosecond) }
