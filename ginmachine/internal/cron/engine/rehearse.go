package engine

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// CheckJob converts a machinecron.Job for package crontest. Package machinecron sets
// it. The argument is untyped because that package imports this one.
var CheckJob func(declared any) (*Job, error)

// noStore stands in for the store in Rehearse, where Complete is the only call that a job can cause.
type noStore struct{ store.Backend }

func (noStore) Complete(context.Context, store.Completion) error { return nil }

// Rehearse calls the job as a run would, on this goroutine, and stores nothing.
func (j *Job) Rehearse(ctx context.Context, machine string, tick time.Time) (result any, err error) {
	if j.RequireTick && tick.IsZero() {
		return nil, errors.New("the job requires a tick, so a server would refuse this trigger")
	}
	run := store.Run{ID: wire.NewRunID(), Job: j.Name, Tick: tick.UTC(), Attempt: 1, MachineID: machine}
	x := newExecution(noStore{}, slog.Default(), RunRequest{Job: j}, run)
	ctx, cancel := context.WithTimeoutCause(context.WithValue(ctx, executionKey{}, x), j.Timeout, errTimeLimit)
	defer cancel()
	x.call(ctx, func(value any, jobErr error) { result, err = value, jobErr })
	return result, err
}
