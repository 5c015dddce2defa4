package ginmachine

import (
	"errors"
	"sync"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/budget"
)

// opaqueEndpoint is the endpoint at which Clerk verifies one kind of opaque token, with the
// limits on calling it.
type opaqueEndpoint struct {
	endpoint
	budget *budget.Endpoint

	mu          sync.Mutex
	pausedUntil time.Time // no call is made before this, as Clerk's Retry-After asked
}

// pause stops calls for that long. It never shortens an earlier pause.
func (e *opaqueEndpoint) pause(wait time.Duration) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if until := time.Now().Add(wait); until.After(e.pausedUntil) {
		e.pausedUntil = until
	}
}

// paused returns the refusal for a token that arrives during a pause, or nil.
func (e *opaqueEndpoint) paused() *Refusal {
	e.mu.Lock()
	defer e.mu.Unlock()
	if wait := time.Until(e.pausedUntil); wait > 0 {
		return &Refusal{code: ErrUnavailable, cause: errors.New("waiting out Clerk's Retry-After"), retryAfter: wait}
	}
	return nil
}
