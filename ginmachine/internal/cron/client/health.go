package client

import (
	"fmt"
	"sync"
	"time"
)

// unreadyAfter lets a scheduler stay ready through a deploy of the API.
const unreadyAfter = 30 * time.Second

// Health knows which of a scheduler's kinds of request are failing. Each has its
// own account, since lists may pass while ticks are refused. The zero value is ready.
type Health struct {
	mu      sync.Mutex
	failing map[string]failure // by job, or "" for the list or the check
}

type failure struct {
	since time.Time
	cause error
}

// record takes nil for a request that the API has served.
func (h *Health) record(job string, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if err == nil {
		delete(h.failing, job)
		return
	}
	if h.failing == nil {
		h.failing = map[string]failure{}
	}
	f, known := h.failing[job]
	if !known {
		f.since = time.Now()
	}
	f.cause = err
	h.failing[job] = f
}

// Ready returns the cause of a failure that has lasted.
func (h *Health) Ready() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, f := range h.failing {
		if lasted := time.Since(f.since); lasted >= unreadyAfter {
			return fmt.Errorf("the API has not served this scheduler for %s: %w", lasted.Round(time.Second), f.cause)
		}
	}
	return nil
}
