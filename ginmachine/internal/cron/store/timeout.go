package store

import (
	"context"
	"fmt"
	"time"
)

// Timeout bounds a round trip with its retries, so an outage is a prompt 503.
const Timeout = 2 * time.Second

// WithTimeout gives up on a call to server after the Timeout. A deadline alone would not do,
// since some clients ignore it while they read.
func WithTimeout[T any](ctx context.Context, server string, call func(context.Context) (T, error)) (T, error) {
	return Within(ctx, Timeout, server, call)
}

// Within is WithTimeout with another limit.
func Within[T any](ctx context.Context, limit time.Duration, server string, call func(context.Context) (T, error)) (value T, err error) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	type result struct {
		value T
		err   error
	}
	done := make(chan result, 1)
	go func() {
		value, err := call(ctx)
		done <- result{value, err}
	}()
	select {
	case r := <-done:
		return r.value, r.err
	case <-ctx.Done():
		return value, fmt.Errorf("no answer from %s: %w", server, ctx.Err())
	}
}
