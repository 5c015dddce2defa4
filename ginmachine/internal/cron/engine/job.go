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

	active      atomic.Pointer[Execution] // this replica's run, until it is recorded
	unstarted   atomic.Pointer[Execution] // this replica's claim that may need undoing
	lapse       atomic.Pointer[lapse]
	stored      atomic.Bool // this replica has seen the job in the store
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
