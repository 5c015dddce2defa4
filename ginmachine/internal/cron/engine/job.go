package engine

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// Job is a job that has been checked and has its defaults. It belongs to one Engine.
type Job struct {
	Name        string
	Machines    []string // nil for any
	Timeout     time.Duration
	RequireTick bool
	Rules       ledger.Rules
	Run         func(context.Context, store.Run) (any, error)

	// active is the job's run on this replica, until its end is recorded.
	active atomic.Pointer[Execution]
	// unstarted is a run that never started, but that the store may have as open.
	unstarted atomic.Pointer[Execution]
	// seen is the latest state that this replica has seen in the store, or nil for none.
	seen atomic.Pointer[ledger.Checkpoint]

	unconfirmed unconfirmedEvents
	problemLog  rate.Sometimes
}

// Admits reports whether the job lists a machine.
func (j *Job) Admits(machine string) bool {
	return j.Machines == nil || slices.Contains(j.Machines, machine)
}

// Zone is that of the job's schedule, or UTC.
func (j *Job) Zone() *time.Location {
	if j.Rules.Schedule == nil {
		return time.UTC
	}
	return j.Rules.Schedule.Zone
}

// ScheduleText is "" for a job that has no schedule.
func (j *Job) ScheduleText() string {
	if j.Rules.Schedule == nil {
		return ""
	}
	return j.Rules.Schedule.Text
}
