// Package scheduler calls a job's endpoint on each tick of a schedule.
package scheduler

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"sync"
	"time"
)

const (
	firstRetry = 250 * time.Millisecond
	// lastRetry, added to the lease, keeps the retry after a crash within 30 s.
	lastRetry = 8 * time.Second
	// A 500 means that the job ran and failed, which is worth repeating less often.
	lastRetryOfFailure = 5 * time.Minute
)

// CallFunc triggers a job once, under an idempotency key.
type CallFunc func(ctx context.Context, job, key string) (Reply, error)

// Run calls job on each tick until ctx ends, starting with first unless that is
// zero. Ticks that passed while it was not running are not made up.
//
// robfig/cron's own runner does not tell a job its tick, which the key needs.
// Nothing here guards against overlap: the API does, for all schedulers.
func Run(ctx context.Context, schedule Schedule, job string, call CallFunc, first time.Time) error {
	var ticks sync.WaitGroup
	defer ticks.Wait()
	tick := first
	if tick.IsZero() {
		tick = schedule.Next(time.Now())
	}
	slog.Info("scheduler started", "job", job, "next", stamp(tick))
	for !tick.IsZero() {
		if !sleepUntil(ctx, tick) {
			return nil
		}
		due, next := tick, schedule.Next(tick)
		// After a suspend or a leap of the clock, only the latest tick still matters.
		for now := time.Now(); !next.IsZero() && !next.After(now); {
			due, next = next, schedule.Next(next)
		}
		if !due.Equal(tick) {
			slog.Warn("ticks were missed", "job", job, "from", stamp(tick), "before", stamp(due))
		}
		ticks.Go(func() { deliver(ctx, call, job, due, next) })
		tick = next
	}
	return errors.New("the schedule has no more ticks")
}

// deliver calls until the tick has run, cannot run, or is overtaken by the next.
func deliver(ctx context.Context, call CallFunc, job string, tick, next time.Time) {
	key := job + "@" + stamp(tick)
	log := slog.With("key", key)
	defer func() {
		if cause := recover(); cause != nil {
			log.Error("tick panicked", "cause", fmt.Sprint(cause))
		}
	}()
	for backoff := firstRetry; ; backoff *= 2 {
		reply, err := call(ctx, job, key)
		if err == nil {
			log.Info("tick succeeded", "run", reply.RunID, "machine", reply.MachineID, "replayed", reply.Replayed, "next", stamp(next))
			return
		}
		if ctx.Err() != nil {
			return
		}
		if reply.Status == http.StatusInternalServerError {
			backoff = min(backoff, lastRetryOfFailure)
		} else {
			backoff = min(backoff, lastRetry)
		}
		wait := max(backoff/2, reply.RetryAfter) + rand.N(backoff/2)
		if !worthRetrying(reply.Status) || !time.Now().Add(wait).Before(next) {
			log.Error("tick failed", "cause", err, "next", stamp(next))
			return
		}
		log.Warn("tick will be retried", "cause", err, "in", wait.Round(time.Millisecond))
		if !sleepUntil(ctx, time.Now().Add(wait)) {
			return
		}
	}
}

// worthRetrying takes 0 to mean that no answer came.
func worthRetrying(status int) bool {
	return status == 0 || status == http.StatusConflict || status == http.StatusTooManyRequests || status >= 500
}

// sleepUntil reports false if ctx ended first. It looks at the clock now and
// then, because a timer notices neither a suspend nor a corrected clock.
func sleepUntil(ctx context.Context, t time.Time) bool {
	for ctx.Err() == nil && time.Until(t) > 0 {
		select {
		case <-time.After(min(time.Until(t), 10*time.Second)):
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
