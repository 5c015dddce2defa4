package machinecron

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"time"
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
	c, err := newCaller(cfg.Client, cfg.URL, cfg.Timeout)
	err = errors.Join(err, checkCalledJob(cfg.Job))
	if cfg.Due && cfg.Key != "" {
		err = errors.Join(err, errors.New("machinecron: Key and Due exclude each other: a due tick has its own key"))
	}
	if err != nil {
		return nil, err
	}
	o := order{job: cfg.Job, key: cfg.Key, due: cfg.Due}
	asked := time.Now()
	r := c.call(ctx, o)
	// A crontab whose clock is a little ahead must not miss the tick that it came for.
	if wait := time.Until(r.dueAt) - r.skew; r.status == http.StatusNoContent && !r.dueAt.IsZero() && r.dueAt.Before(asked) && wait < time.Minute && sleep(ctx, wait) {
		r = c.call(ctx, o)
	}
	if r.err != nil || r.status == http.StatusNoContent {
		return nil, r.err
	}
	return r.body, nil
}
