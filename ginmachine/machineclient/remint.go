package machineclient

import (
	"time"

	"golang.org/x/time/rate"
)

const (
	// Servers' 401s may cause remintBurst mints at once, and then one every remintEvery.
	// With the first mint, that is at most 14 in any hour.
	remintBurst = 5
	remintEvery = 450 * time.Second
	// If a new token did not cure a 401, no other is minted early for this long.
	futileFor = time.Minute
)

// remints limits the early mints that servers can cause by answering 401. The Source's mutex
// guards it.
type remints struct {
	allowance *rate.Limiter
	next      time.Time // no early mint happens before this
	helped    time.Time // when a retry last cured a 401
}

// discard handles a 401 for a token. If the limits allow, it makes the token due for
// replacement, so that the next caller waits for a new one. The old one is kept in case that
// mint fails, since other servers may accept it.
//
// It reports whether a retry with the same token is worthwhile, as it may reach another
// replica. That is so if no mints are left, or a retry has helped within the hour.
func (s *Source) discard(refused string) (retrySame bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	t, r := &s.token, &s.remints
	isFirstRefusal := t.value == refused && !t.refused
	if isFirstRefusal && (reached(t.renew, now) || r.allow(now)) {
		t.renew, t.replace, t.refused = now, now, true
		r.next = now.Add(futileFor)
		if !now.Before(s.retryAfter) { // an earlier failure is no reason not to try now
			s.err, s.nextMint = nil, now
		}
	}
	return r.allowance.Tokens() < 1 || now.Sub(r.helped) < time.Hour
}

// retryHelped notes that a retry cured a 401.
func (s *Source) retryHelped() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remints.next, s.remints.helped = time.Time{}, time.Now()
}

// allow reports whether an early mint is permitted now, and counts it if so.
func (r *remints) allow(now time.Time) bool {
	return !now.Before(r.next) && r.allowance.Allow()
}
