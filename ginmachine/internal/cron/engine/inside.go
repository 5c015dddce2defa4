package engine

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
)

const (
	// checkInEvery keeps a cancellation and a run's progress within 5 s.
	checkInEvery     = 2 * time.Second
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

// SetProgress never blocks.
func (x *Execution) SetProgress(text string) {
	x.progress.Store(new(shorten(text, maxProgressBytes)))
}

func (x *Execution) latestProgress() string {
	if text := x.progress.Load(); text != nil {
		return *text
	}
	return ""
}

// checkIn stores a run's progress while it works, and calls cancel if an operator asks for that.
func (e *Engine) checkIn(x *Execution, cancel func()) {
	shown := x.run
	for wait.Sleep(x.working, checkInEvery) {
		run := x.run
		run.Progress = x.latestProgress()
		cancelled, err := update(x.working, e, x.job, store.Query{}, func(s *jobState) (bool, store.Change) {
			if !s.ledger.Holds(x.token) {
				s.discard = true
				return false, store.Change{}
			}
			s.discard = run.Progress == shown.Progress || s.ledger.Open.Outcome != ""
			return s.ledger.Open.CancelledBy != "", store.Change{Step: store.Note, Run: run}
		})
		if cancelled {
			cancel()
		}
		if err == nil {
			shown = run
		}
	}
}

// PermanentError is a job's word that its tick should get no more attempts.
type PermanentError struct{ Err error }

func (e PermanentError) Error() string { return e.Err.Error() }
func (e PermanentError) Unwrap() error { return e.Err }

// RetryAfterError is a job's word on when to try its tick again.
type RetryAfterError struct {
	Err  error
	Wait time.Duration
}

func (e RetryAfterError) Error() string { return e.Err.Error() }
func (e RetryAfterError) Unwrap() error { return e.Err }

// adviceOf takes none from a run that was cancelled: its error is then about that.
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
