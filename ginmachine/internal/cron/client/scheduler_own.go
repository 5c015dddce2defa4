package client

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/schedule"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// maxRetryOfFailure is the longest wait before a failed run is retried. It is longer than
// that for a failed request, since each retry runs the job.
const maxRetryOfFailure = 5 * time.Minute

// retryFor is how long a tick is retried. After the API has forgotten the tick's key, a
// retry could repeat a run that had succeeded.
var retryFor = store.DefaultLimits.KeyTTL - time.Hour

// FollowOwn triggers one job on a schedule that the scheduler has itself, until ctx ends.
// Each request has its tick's idempotency key. The API needs only the route POST /JOB.
func (s *Scheduler) FollowOwn(ctx context.Context, job string, own *schedule.Schedule) {
	var ticks sync.WaitGroup
	defer ticks.Wait()
	own.Log(s.log, job)
	tick := own.Next(time.Now())
	s.log.Info("scheduler started", "job", job, "next", wire.Stamp(tick))
	ticks.Go(func() { s.checkJobExists(ctx, job) })
	for wait.Until(ctx, tick) {
		// After a suspend or a leap of the clock, only the latest tick still matters.
		due := own.Last(tick, time.Now())
		if !due.Equal(tick) {
			s.log.Warn("ticks were missed", "job", job, "from", wire.Stamp(tick), "before", wire.Stamp(due))
		}
		next := own.Next(due)
		ticks.Go(func() { s.deliver(ctx, job, due, next) })
		tick = next
	}
}

// checkJobExists logs a wrong job name or URL at start, since the first tick may be far
// off. It keeps asking until the API shows the job, so that Health stays up to date.
func (s *Scheduler) checkJobExists(ctx context.Context, job string) {
	r := s.get(ctx, "/"+job+"/runs")
	if r.status == http.StatusNotFound {
		s.log.Error("the API has no such job, so its ticks will fail: check the job's name and the URL", "job", job)
	} else if r.err != nil && ctx.Err() == nil {
		s.log.Warn("cannot check the job yet; each tick will try", "job", job, "cause", r.err.Error())
	}
	s.health.record("", r.err)
	for r.err != nil && wait.Sleep(ctx, s.pace.LastRetry) {
		r = s.get(ctx, "/"+job+"/runs")
		s.health.record("", r.err)
	}
}

// deliver triggers one tick, and retries until it succeeds, cannot succeed, or the next tick is due.
func (s *Scheduler) deliver(ctx context.Context, job string, tick, next time.Time) {
	key := wire.TickKey(job, tick)
	log := s.log.With("key", key)
	ceiling := s.pace.LastRetry
	for backoff := s.pace.FirstRetry; ctx.Err() == nil && time.Since(tick) < retryFor; backoff *= 2 {
		r := s.call(ctx, Order{Job: job, Key: key, async: true})
		s.health.record(job, r.apiFailure())
		if r.err == nil {
			log.Info("tick succeeded", "run", r.run.ID, "machine", r.run.MachineID, "replayed", r.replayed, "next", wire.Stamp(next))
			return
		}
		if ctx.Err() != nil {
			break
		}
		// Retry less often once the job has failed. A 504 may hide such a failure.
		crashed := r.run.Outcome == store.Abandoned || r.run.Outcome == store.Cancelled
		if (r.status == http.StatusInternalServerError && !crashed) || r.status == http.StatusGatewayTimeout {
			ceiling = maxRetryOfFailure
		}
		backoff = min(backoff, ceiling)
		pause := s.jitter(backoff, r.retryAfter)
		retry := time.Now().Add(pause)
		switch {
		case r.run.Final:
			log.Error("tick failed for good", "cause", r.err.Error(), "next", wire.Stamp(next))
			return
		case worthRetrying(r.status) && retry.Before(next) && retry.Sub(tick) < retryFor:
			log.Warn("tick will be retried", "cause", r.err.Error(), "in", pause.Round(time.Millisecond).String())
			wait.Until(ctx, retry)
		case r.status == http.StatusConflict && r.code != wire.CodeJobPaused:
			log.Warn("tick left to the run in progress, which may be another scheduler's or an earlier tick's", "next", wire.Stamp(next))
			return
		default:
			log.Error("tick failed", "cause", r.err.Error(), "next", wire.Stamp(next))
			return
		}
	}
	log.Error("tick abandoned: the scheduler was stopped or suspended before it saw a success")
}

// worthRetrying reports whether a status may change on a retry. Here 0 means that no
// answer came, and 202 that the run's outcome could not be learned.
func worthRetrying(status int) bool {
	switch status {
	case 0, http.StatusAccepted, http.StatusUnauthorized, http.StatusRequestTimeout, http.StatusConflict, http.StatusTooManyRequests:
		return true
	}
	return status >= 500
}
