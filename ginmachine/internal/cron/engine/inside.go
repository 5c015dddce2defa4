package engine

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

const (
	maxProgressBytes = 200
	maxRetryAfter    = 24 * time.Hour
)

var errCancelled = errors.New("an operator cancelled the run")

type executionKey struct{}

// ExecutionIn returns the run that ctx belongs to, or nil.
func ExecutionIn(ctx context.Context) *Execution {
	x, _ := ctx.Value(executionKey{}).(*Execution)
	return x
}

// Logger carries the run's job, ID, tick and attempt.
func (x *Execution) Logger() *slog.Logger { return x.log }

// SetProgress sets the text that the next check-in stores. It never blocks.
func (x *Execution) SetProgress(text string) {
	x.progress.Store(new(shorten(text, maxProgressBytes)))
}

func (x *Execution) latestProgress() string {
	if text := x.progress.Load(); text != nil {
		return *text
	}
	return ""
}

// PermanentError is a job's error that asks for no more attempts at its tick.
type PermanentError struct{ Err error }

func (e PermanentError) Error() string { return e.Err.Error() }
func (e PermanentError) Unwrap() error { return e.Err }

// RetryAfterError is a job's error that says when to try its tick again.
type RetryAfterError struct {
	Err  error
	Wait time.Duration
}

func (e RetryAfterError) Error() string { return e.Err.Error() }
func (e RetryAfterError) Unwrap() error { return e.Err }

// adviceOf reads the two errors above. It ignores them in a run that was cancelled,
// whose error is about the cancellation and not about the tick.
func adviceOf(err error, outcome store.Outcome) (advice ledger.Advice) {
	if outcome == store.Cancelled {
		return advice
	}
	_, advice.GiveUp = errors.AsType[PermanentError](err)
	if retry, ok := errors.AsType[RetryAfterError](err); ok {
		advice.Wait = new(min(max(retry.Wait, 0), maxRetryAfter))
	}
	return advice
}
