package ginmachine

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// reporter passes outcomes to Config.OnOutcome, and logs refusals. Strangers can cause any
// number of refusals, so the log lines for each code are rate-limited.
type reporter struct {
	logger *slog.Logger
	hook   func(context.Context, Outcome)
	lines  map[Code]*lineAllowance
}

type lineAllowance struct {
	limiter *rate.Limiter
	omitted atomic.Int64
}

func newReporter(s *settings) *reporter {
	r := &reporter{logger: s.Logger, hook: s.OnOutcome, lines: map[Code]*lineAllowance{}}
	for code := range messages {
		r.lines[code] = &lineAllowance{limiter: rate.NewLimiter(1, 20)}
	}
	// In an outage every request has the same cause.
	r.lines[ErrUnavailable].limiter = rate.NewLimiter(rate.Every(10*time.Second), 1)
	return r
}

func (r *reporter) report(ctx context.Context, o Outcome) {
	if r.hook != nil {
		r.hook(ctx, o)
	}
	if o.Refusal == nil {
		return
	}
	lines := r.lines[o.Refusal.code]
	if !lines.limiter.Allow() {
		lines.omitted.Add(1)
		return
	}
	attrs := []slog.Attr{slog.String("code", string(o.Refusal.code)), slog.String("cause", o.Refusal.cause.Error())}
	if n := lines.omitted.Swap(0); n > 0 {
		attrs = append(attrs, slog.Int64("omitted", n))
	}
	r.logger.LogAttrs(ctx, slog.LevelWarn, "ginmachine: refused a request", attrs...)
}
