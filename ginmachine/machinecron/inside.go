package machinecron

import (
	"context"
	"log/slog"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/engine"
)

// Permanent marks a job's error as one that no retry can cure, so that its tick
// gets no more attempts. It also works when wrapped, and returns nil for nil.
func Permanent(err error) error {
	if err == nil {
		return nil
	}
	return engine.PermanentError{Err: err}
}

// RetryAfter marks a job's error so that its tick's next attempt waits d, at most
// 24 h, in place of the usual wait. It adds no attempt, and a newer tick overtakes
// as usual. It also works when wrapped, and returns nil for nil.
func RetryAfter(d time.Duration, err error) error {
	if err == nil {
		return nil
	}
	return engine.RetryAfterError{Err: err, Wait: d}
}

// Progress reports how far a run has come, in up to 200 bytes. Pass it the job's
// context. Within 5 s, every replica shows the text to whoever may read the job's runs.
// It never blocks, and does nothing outside a run.
func Progress(ctx context.Context, text string) {
	if x := engine.ExecutionIn(ctx); x != nil {
		x.SetProgress(text)
	}
}

// Logger returns the Server's logger with the attributes job, run, tick and attempt.
// Pass it the job's context.
// Outside a run it returns slog.Default().
func Logger(ctx context.Context) *slog.Logger {
	if x := engine.ExecutionIn(ctx); x != nil {
		return x.Logger()
	}
	return slog.Default()
}
