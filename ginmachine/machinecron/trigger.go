package machinecron

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/client"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// TriggerConfig says what [Trigger] is to run. Client, URL and Job are required.
type TriggerConfig struct {
	// Client and URL are as in [SchedulerConfig].
	Client *http.Client
	URL    string
	Job    string
	// Due runs the job's due tick, and runs nothing if no tick is due. Without it, the job runs now.
	Due bool
	// Key is an idempotency key. For 24 h after a run with this key has succeeded, a
	// repeat returns that run and starts none. A key of the form JOB@TIME, with the
	// time in RFC 3339, also names the run's tick. Do not set both Key and Due.
	Key string
	// Timeout is as in [SchedulerConfig].
	Timeout time.Duration
}

// Trigger causes at most one run, waits for it, and returns the API's JSON reply
// if it succeeded. It returns nil and no error if nothing was due. If a proxy cuts
// the request short, Trigger polls the API for the run's outcome.
func Trigger(ctx context.Context, cfg TriggerConfig) (json.RawMessage, error) {
	result, err := TriggerRun(ctx, cfg)
	return result.Reply, err
}

// Triggered is the result of [TriggerRun].
type Triggered struct {
	// Reply is the API's JSON, or nil if nothing was due.
	Reply json.RawMessage
	// Replayed says that nothing ran: the key had succeeded before, and Reply is that run's.
	Replayed bool
	// Warning is set if Key looks like JOB@TIME but has no valid time, or names a tick
	// in the future. It may be set beside an error.
	Warning string
}

// TriggerRun is like [Trigger], and also reports whether the reply is a replay of an earlier run.
func TriggerRun(ctx context.Context, cfg TriggerConfig) (Triggered, error) {
	c, err := client.New(cfg.Client, cfg.URL, cfg.Timeout)
	err = errors.Join(err, checkCalledJob(cfg.Job))
	if cfg.Due && cfg.Key != "" {
		err = errors.Join(err, errors.New("machinecron: Key and Due exclude each other: a due tick has its own key"))
	}
	if err != nil {
		return Triggered{}, err
	}
	result, err := c.Trigger(ctx, client.Order{Job: cfg.Job, Key: cfg.Key, Due: cfg.Due})
	return Triggered(result), err
}

func checkCalledJob(name string) error {
	if err := wire.CheckJobName(name); err != nil {
		return fmt.Errorf("machinecron: Job: %w", err)
	}
	return nil
}
