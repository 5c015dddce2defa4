package machinecron

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/client"
)

// SchedulerConfig holds the settings of [RunScheduler]. Client and URL are required.
type SchedulerConfig struct {
	// Client sends the machine's token: take it from a machineclient.Source.
	// Whatever its own settings, it follows no redirect.
	Client *http.Client
	// URL is where the Server is mounted, such as https://api.example.com/cron.
	URL string
	// Logger receives each tick's outcome, and outages. Nil means slog.Default().
	Logger *slog.Logger
	// Timeout is the longest that a job takes, for an API that gives no news of
	// a run. Zero means 5 min.
	Timeout time.Duration

	// Schedule, if set, is called for Job alone, in place of what the API
	// declares. The API then keeps no count: a tick that passes while no
	// scheduler runs is lost, and a failing one is retried until the next.
	Schedule string
	Job      string

	// Health, if set, is kept up to date for a readiness probe.
	Health *SchedulerHealth

	pace client.Pace
}

// SchedulerHealth tells whether the API serves a scheduler. Give each scheduler
// a new one, in its [SchedulerConfig]. It is safe for concurrent use.
type SchedulerHealth struct{ health client.Health }

// Ready returns an error once the API has refused or failed the scheduler's
// lists, or the ticks of one of its jobs, for 30 s. A job that fails is no such case.
func (h *SchedulerHealth) Ready() error { return h.health.Ready() }

// RunScheduler has the API run each tick of this machine's jobs on time, until
// ctx ends. It keeps no state, so it may be restarted, and several may run. It
// takes up changed jobs within a minute, and rides out any outage.
//
// It returns an error only for a mistake in cfg.
func RunScheduler(ctx context.Context, cfg SchedulerConfig) error {
	c, clientErr := client.New(cfg.Client, cfg.URL, cfg.Timeout)
	own, scheduleErr := cfg.ownSchedule()
	if err := errors.Join(clientErr, scheduleErr); err != nil {
		return err
	}
	health := cmp.Or(cfg.Health, &SchedulerHealth{})
	scheduler := client.NewScheduler(c, cmp.Or(cfg.Logger, slog.Default()), cfg.pace, &health.health)
	if own == nil {
		scheduler.FollowAPI(ctx)
	} else {
		scheduler.FollowOwn(ctx, cfg.Job, own.parsed)
	}
	return nil
}

// ownSchedule returns nil for a scheduler that follows the API.
func (cfg *SchedulerConfig) ownSchedule() (*Schedule, error) {
	if cfg.Schedule == "" && cfg.Job != "" {
		return nil, errors.New("machinecron: Job needs a Schedule")
	}
	if cfg.Schedule == "" {
		return nil, nil
	}
	own, err := ParseSchedule(cfg.Schedule)
	if err != nil {
		err = fmt.Errorf("machinecron: Schedule: %w", err)
	}
	return own, errors.Join(err, checkCalledJob(cfg.Job))
}
