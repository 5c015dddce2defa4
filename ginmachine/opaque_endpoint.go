package ginmachine

import (
	"errors"
	"sync"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/budget"
)

// opaqueEndpoint is where Clerk verifies one kind of opaque token.
type opaqueEndpoint struct {
	endpoint
	budget *budget.Endpoint

	mu          sync.Mutex
	pausedUntil time.Time // by Clerk's Retry-After
}

func (e *opaqueEndpoint) pause(wait time.Duration) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if until := time.Now().Add(wait); until.After(e.pausedUntil) {
		e.pausedUntil = until
	}
}

func (e *opaqueEndpoint) paused() *Refusal {
	e.mu.Lock()
	defer e.mu.Unlock()
	if wait := time.Until(e.pausedUntil); wait > 0 {
		return &Refusal{code: ErrUnavailable, cause: errors.New("waiting out Clerk's Retry-After"), retryAfter: wait}
	}
	return nil
}
