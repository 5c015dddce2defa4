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
	// The scheduler follows no redirect, whatever the client's settings.
	Client *http.Client
	// URL is where the Server is mounted, such as https://api.example.com/cron.
	URL string
	// Logger receives each tick's outcome, and outages. Nil means slog.Default().
	Logger *slog.Logger
	// Timeout is how long to wait for a run if the API cannot be asked how it is
	// going, as with release e59a3d3. Zero means 5 min.
	Timeout time.Duration

	// If Schedule is set, the scheduler ignores the server's schedules and triggers
	// only Job, on this one. It is meant for a job that has no schedule on the
	// server. The server then owes that job no ticks: one that passes while no
	// scheduler runs is lost unseen, and one that fails is retried until the next.
	Schedule string
	Job      string

	// Health, if set, is kept up to date for a readiness probe.
	Health *SchedulerHealth

	pace client.Pace
}

// SchedulerHealth tells whether the API serves a scheduler. Give each scheduler
// a new one, in its [SchedulerConfig]. It is safe for concurrent use.
type SchedulerHealth struct{ health client.Health }

// Ready returns an error once the scheduler's requests have been refused, or have
// failed, for 30 s. That goes for the job list and for each job's ticks. A job
// that runs and fails does not make the scheduler unready.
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
