package store

import (
	"context"
	"fmt"
	"time"
)

// Timeout is how long a call to a store may take, with its retries. It is short, so
// that callers get a 503 quickly during an outage.
const Timeout = 2 * time.Second

// WithTimeout makes a call, and gives up on it after the Timeout, with an error
// that names the server. The call runs on its own goroutine, because some clients
// ignore their context while they wait for a reply.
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
