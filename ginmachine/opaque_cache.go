package ginmachine

import (
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"
)

const (
	// rememberFor is how long Clerk's answer outlasts its use.
	rememberFor = time.Hour
	// refusedFor is how long a refusal, Clerk's or a route's, stands without a call.
	reuseRefusalFor = 10 * time.Second

	minApprovalBytes = 4 << 20
	maxRejections    = 10_000
)

// approval is what remains of a token that Clerk approved.
type approval struct {
	caller     *Caller
	asked      time.Time
	reuseUntil time.Time
	renewals   atomic.Int32 // how many have been started
	unanswered atomic.Bool  // a later call about it got no verdict
}

// claimRenewal reports whether to ask Clerk again now, ahead of need: when
// three, two and one tenths of the TTL are left. The first is early enough for
// most answers, and adds under half to the calls. The others follow a failure.
func (a *approval) takeRenewal(now time.Time, ttl time.Duration) bool {
	if a.reuseUntil.Equal(a.caller.expires) { // nothing outlasts the token's own expiry
		return false
	}
	tenthsLeft := a.reuseUntil.Sub(now) / max(ttl/10, 1)
	due := int32(3 - min(tenthsLeft, 3))
	started := a.renewals.Load()
	return due > started && a.renewals.CompareAndSwap(started, due)
}

// rejection is what remains of a token that Clerk refused.
type rejection struct {
	refusal *Refusal
	asked   time.Time
}

// opaqueMemory holds Clerk's latest answer about each token. Approvals have room
// of their own, so that no junk crowds them out.
type opaqueCache struct {
	ttl        time.Duration
	approvals  *otter.Cache[digest, *approval]
	rejections *otter.Cache[digest, rejection]
}

// inline runs a cache's upkeep on the calling goroutine, so Close has none to wait for.
func inline(upkeep func()) { upkeep() }

func newOpaqueCache(ttl time.Duration, bytes int) opaqueCache {
	return opaqueCache{
		ttl: ttl,
		approvals: otter.Must(&otter.Options[digest, *approval]{
			MaximumWeight:    uint64(max(bytes, minApprovalBytes)),
			Weigher:          func(_ digest, a *approval) uint32 { return uint32(entryOverhead + a.caller.size()) },
			ExpiryCalculator: otter.ExpiryWriting[digest, *approval](ttl + rememberFor),
			Executor:         inline,
		}),
		rejections: otter.Must(&otter.Options[digest, rejection]{
			MaximumSize:      maxRejections,
			ExpiryCalculator: otter.ExpiryAccessing[digest, rejection](rememberFor),
			Executor:         inline,
		}),
	}
}

func (c opaqueCache) approve(id digest, caller *Caller, asked time.Time) {
	until := asked.Add(c.ttl)
	if !caller.expires.IsZero() && caller.expires.Before(until) {
		until = caller.expires
	}
	c.approvals.Set(id, &approval{caller: caller, asked: asked, reuseUntil: until})
	c.rejections.Invalidate(id)
}

func (c opaqueCache) reject(id digest, refusal *Refusal) {
	c.rejections.Set(id, rejection{refusal: refusal, asked: time.Now()})
	c.approvals.Invalidate(id)
}

func (c opaqueCache) markUnanswered(id digest) {
	if approved, ok := c.approvals.GetIfPresent(id); ok {
		approved.unanswered.Store(true)
	}
}

func (c opaqueCache) close() {
	c.approvals.StopAllGoroutines()
	c.rejections.StopAllGoroutines()
}
