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
	// Due asks for the job's due tick, if it has one, in place of a run now.
	Due bool
	// Key makes a repeat harmless for 24 h once the run has succeeded. JOB@TIME
	// names a tick. It cannot go with Due.
	Key string
	// Timeout is as in [SchedulerConfig].
	Timeout time.Duration
}

// Trigger causes at most one run, waits for it, and returns the API's JSON reply
// if it succeeded. It returns nil and no error if nothing was due. It learns the
// outcome even through a proxy that cuts the request short.
func Trigger(ctx context.Context, cfg TriggerConfig) (json.RawMessage, error) {
	result, err := TriggerRun(ctx, cfg)
	return result.Reply, err
}

// Triggered is what came of [TriggerRun].
type Triggered struct {
	// Reply is the API's JSON, or nil if nothing was due.
	Reply json.RawMessage
	// Replayed says that nothing ran: the key had succeeded before, and Reply is that run's.
	Replayed bool
	// Warning is the API's word on a key that names no tick, or a future one. It may come with an error.
	Warning string
}

// TriggerRun is [Trigger] for a caller who must tell a replay from a run.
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
