package ginmachine

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"
)

const (
	// rememberFor is how long the cache keeps an approval past its TTL, and a
	// rejection past its last use. Such an entry admits nobody. It tells the
	// budget that the token is not a new one.
	rememberFor = time.Hour
	// reuseRefusalFor is how long a token that Clerk or a route has refused is
	// refused again without a call.
	reuseRefusalFor = 10 * time.Second

	minApprovalBytes = 4 << 20
	maxRejections    = 10_000
)

// recheckAfter says when to ask again about a token that Clerk approved and then
// refused, counted from that first refusal. Clerk may have been wrong.
var recheckAfter = []time.Duration{10 * time.Second, 30 * time.Second, 70 * time.Second, 150 * time.Second}

// approval records that Clerk approved a token.
type approval struct {
	caller     *Caller
	asked      time.Time    // when the call began
	reuseUntil time.Time    // the end of the TTL, or the token's expiry if that is sooner
	renewals   atomic.Int32 // how many of the three renewals are used up
	unanswered atomic.Bool  // a later call about the token failed
}

// takeRenewal reports whether this request should start a call in the background,
// so that no request has to wait when the TTL ends. It returns true at most three
// times: when 30%, 20% and 10% of the TTL are left. A renewal that succeeds
// replaces the approval, so the last two only follow a failure.
func (a *approval) takeRenewal(now time.Time, ttl time.Duration) bool {
	if a.reuseUntil.Equal(a.caller.expires) { // a renewal cannot extend the token's own life
		return false
	}
	tenthsLeft := a.reuseUntil.Sub(now) / max(ttl/10, 1)
	due := int32(3 - min(tenthsLeft, 3))
	used := a.renewals.Load()
	return due > used && a.renewals.CompareAndSwap(used, due)
}

// rejection records that Clerk refused a token.
type rejection struct {
	refusal      *Refusal
	asked        time.Time // when the latest call ended
	approvalLost time.Time // when Clerk first refused a token that it had approved; zero for other tokens
}

// recheckDue reports whether one of the times in recheckAfter has come since the latest call.
func (r *rejection) recheckDue(now time.Time) bool {
	return slices.ContainsFunc(recheckAfter, func(delay time.Duration) bool {
		due := r.approvalLost.Add(delay)
		return r.asked.Before(due) && !now.Before(due)
	})
}

// cacheEntry is Clerk's latest answer about a token. Both fields are nil for a new token.
type cacheEntry struct {
	approval  *approval
	rejection *rejection
}

// answer must not be called for a new token.
func (e cacheEntry) answer() answer {
	if e.rejection != nil {
		return answer{refusal: e.rejection.refusal}
	}
	return answer{caller: e.approval.caller}
}

// opaqueCache holds Clerk's latest answer about each opaque token. Approvals and
// rejections are kept apart, so that made-up tokens cannot evict valid ones.
type opaqueCache struct {
	ttl        time.Duration
	approvals  *otter.Cache[digest, *approval]
	rejections *otter.Cache[digest, *rejection]
}

// inline runs a cache's maintenance on the calling goroutine, so that Close has no goroutine to wait for.
func inline(maintain func()) { maintain() }

func newOpaqueCache(ttl time.Duration, bytes int) opaqueCache {
	return opaqueCache{
		ttl: ttl,
		approvals: otter.Must(&otter.Options[digest, *approval]{
			MaximumWeight:    uint64(max(bytes, minApprovalBytes)),
			Weigher:          func(_ digest, a *approval) uint32 { return uint32(entryOverhead + a.caller.size()) },
			ExpiryCalculator: otter.ExpiryWriting[digest, *approval](ttl + rememberFor),
			Executor:         inline,
		}),
		rejections: otter.Must(&otter.Options[digest, *rejection]{
			MaximumSize:      maxRejections,
			ExpiryCalculator: otter.ExpiryAccessing[digest, *rejection](rememberFor),
			Executor:         inline,
		}),
	}
}

func (c opaqueCache) get(id digest) cacheEntry {
	if approved, found := c.approvals.GetIfPresent(id); found {
		return cacheEntry{approval: approved}
	}
	rejected, _ := c.rejections.GetIfPresent(id)
	return cacheEntry{rejection: rejected}
}

func (c opaqueCache) approve(id digest, caller *Caller, asked time.Time) {
	until := asked.Add(c.ttl)
	if !caller.expires.IsZero() && caller.expires.Before(until) {
		until = caller.expires
	}
	c.approvals.Set(id, &approval{caller: caller, asked: asked, reuseUntil: until})
	c.rejections.Invalidate(id)
}

// reject replaces previous, the token's entry from before the call, with a rejection.
func (c opaqueCache) reject(id digest, refusal *Refusal, previous cacheEntry) {
	r := &rejection{refusal: refusal, asked: time.Now()}
	if previous.approval != nil {
		r.approvalLost = r.asked
	} else if previous.rejection != nil {
		r.approvalLost = previous.rejection.approvalLost
	}
	c.rejections.Set(id, r)
	c.approvals.Invalidate(id)
}

func (c opaqueCache) close() {
	c.approvals.StopAllGoroutines()
	c.rejections.StopAllGoroutines()
}
