package ginmachine

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

const (
	// Calls that strangers can waste: this many at once, then one a second. That
	// is at most half of a development instance's quota, and a tenth in the long run.
	wasteBurst = 40
	// New tokens are checked this many at a time, and this many more may wait.
	newTokenSlots   = 10
	newTokenWaiters = 1000
)

var refusedBudget = &Refusal{
	code:       ErrUnavailable,
	cause:      errors.New("too many new opaque tokens have failed or are waiting, so this one was not sent to Clerk"),
	retryAfter: time.Second,
}

// budget decides which opaque tokens are worth a call to Clerk. A known token
// always is. A new one needs room in an allowance that only failures use up, so
// any number of genuine callers can start together.
type budget struct {
	waste   *rate.Limiter
	slots   chan struct{}
	waiting atomic.Int32

	mu          sync.Mutex
	pausedUntil time.Time
}

func newBudget() *budget {
	return &budget{waste: rate.NewLimiter(1, wasteBurst), slots: make(chan struct{}, newTokenSlots)}
}

// spend returns the outcome of call, or a refusal if call may not be made.
func (b *budget) spend(ctx context.Context, known bool, call func() Outcome) Outcome {
	if !known {
		if !b.takeSlot(ctx) {
			return Outcome{Refusal: refusedBudget}
		}
		defer func() { <-b.slots }()
		// Every call in flight may fail, so the allowance must cover them all.
		if inFlight := len(b.slots); b.waste.Tokens() < float64(inFlight) {
			return Outcome{Refusal: refusedBudget}
		}
	}
	if wait := b.pauseLeft(); wait > 0 {
		return Outcome{Refusal: &Refusal{code: ErrUnavailable, cause: errors.New("waiting out Clerk's Retry-After"), retryAfter: wait}}
	}
	o := call()
	if !known && o.Refusal != nil {
		b.waste.Reserve()
	}
	return o
}

func (b *budget) takeSlot(ctx context.Context) bool {
	defer b.waiting.Add(-1)
	if b.waiting.Add(1) > newTokenWaiters {
		return false
	}
	select {
	case b.slots <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

// pause holds back all calls for d.
func (b *budget) pause(d time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if until := time.Now().Add(d); until.After(b.pausedUntil) {
		b.pausedUntil = until
	}
}

func (b *budget) pauseLeft() time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	return time.Until(b.pausedUntil)
}
