package machineclient

import (
	"time"

	"golang.org/x/time/rate"
)

const (
	// 401s may cause this many mints at once, and then one in remintEvery. With
	// the first mint, that is at most 14 in any hour.
	remintBurst = 5
	remintEvery = 450 * time.Second
	// After a new token has not helped, the next waits this long.
	futileFor = time.Minute
)

// remints limits the mints that servers can cause. The Source's mutex guards it.
type remints struct {
	allowance *rate.Limiter
	next      time.Time
	helped    time.Time // when a retry last cured a 401
}

// discard has the next caller wait for a successor to a token that a server
// refused, if the limits allow. The token stays as a fallback, since other
// servers may accept it. It reports whether the same token is worth a retry,
// which may reach another replica.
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

// allow spends one of the remints that come before a token's time, if one is to be had.
func (r *remints) allow(now time.Time) bool {
	return !now.Before(r.next) && r.allowance.Allow()
}
