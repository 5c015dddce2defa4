package client

import (
	"fmt"
	"sync"
	"time"
)

// unreadyAfter lets a scheduler stay ready through a deploy of the API.
const unreadyAfter = 30 * time.Second

// Health tracks which of a scheduler's requests are failing. The job list and each
// job are tracked apart, since the list may work while a job's triggers are refused.
// The zero value is ready.
type Health struct {
	mu      sync.Mutex
	failing map[string]failure // by job; "" is for the requests that trigger nothing
}

type failure struct {
	since time.Time
	cause error
}

// record notes how a request went. A nil err ends that job's failure.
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

// Ready returns an error if some kind of request has been failing for unreadyAfter.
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
