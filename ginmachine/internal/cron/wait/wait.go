// Package wait holds the ways in which machinecron waits.
package wait

import (
	"context"
	"time"
)

// After is time.After, but sets no timer for a wait that is over. Under
// testing/synctest, Go 1.26 fires such a timer on the goroutine that sets it,
// and two of those at once can crash the race detector.
func After(d time.Duration) <-chan time.Time {
	if d > 0 {
		return time.After(d)
	}
	over := make(chan time.Time)
	close(over)
	return over
}

// Sleep reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Until reports false if ctx ended first. It looks at the clock now and then,
// because a timer notices neither a suspend nor a corrected clock.
func Until(ctx context.Context, t time.Time) bool {
	for ctx.Err() == nil && time.Until(t.Round(0)) > 0 {
		Sleep(ctx, min(time.Until(t.Round(0)), 10*time.Second))
	}
	return ctx.Err() == nil
}
