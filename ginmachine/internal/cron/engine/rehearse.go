package engine

import (
	"context"
	"log/slog"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// CheckJob takes a machinecron.Job, which this package cannot name. That one sets it, for crontest.
var CheckJob func(declared any) (*Job, error)

// noStore is that of a rehearsal, which only ever completes.
type noStore struct{ store.Backend }

func (noStore) Complete(context.Context, store.Completion) error { return nil }

// Rehearse calls the job as a run would, on this goroutine, and stores nothing.
func (j *Job) Rehearse(ctx context.Context, machine string, tick time.Time) (result any, err error) {
	run := store.Run{ID: wire.NewRunID(), Job: j.Name, Tick: tick.UTC(), Attempt: 1, MachineID: machine}
	x := newExecution(noStore{}, slog.Default(), RunRequest{Job: j}, run)
	ctx, cancel := context.WithTimeoutCause(context.WithValue(ctx, executionKey{}, x), j.Timeout, errTimeLimit)
	defer cancel()
	x.call(ctx, func(value any, jobErr error) { result, err = value, jobErr })
	return result, err
}
