package machinecron

import (
	"context"
	"time"
)

// after is time.After, but sets no timer for a wait that is over. Under
// testing/synctest, Go 1.26 fires such a timer on the goroutine that sets it,
// and two of those at once can crash the race detector.
func after(d time.Duration) <-chan time.Time {
	if d > 0 {
		return time.After(d)
	}
	over := make(chan time.Time)
	close(over)
	return over
}

// sleep reports false if ctx ended first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-after(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
