package ginmachine

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/sync/singleflight"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/budget"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/clerk"
)

const (
	// A token that Clerk approved is spared the budget for this long.
	knownFor   = time.Hour
	knownBytes = 4 << 20
	// A token that was refused is refused again without a call for this long, so
	// that one client retrying a dead token cannot drain the budget.
	refusedFor   = 10 * time.Second
	refusedCount = 1000
)

var (
	refusedShape  = refuse(ErrMalformedToken, errors.New("the opaque token is empty or has a stray character"))
	refusedBudget = &Refusal{
		code:       ErrUnavailable,
		cause:      errors.New("too many checks of new opaque tokens have failed or are waiting, so this one was not sent to Clerk"),
		retryAfter: time.Second,
	}
)

// opaqueVerifier judges opaque tokens of every kind by asking Clerk, within one
// cache, pause and budget. A nil one refuses them all.
type opaqueVerifier struct {
	client    *clerk.Client
	endpoints map[Kind]endpoint
	audience  string
	cacheTTL  time.Duration

	known   *otter.Cache[digest, *approval]
	refused *otter.Cache[digest, Outcome]
	budget  *budget.Budget
	flights singleflight.Group

	mu          sync.Mutex
	pausedUntil time.Time // by Clerk's Retry-After

	life    context.Context
	end     context.CancelFunc
	calling sync.RWMutex // read-locked by each check, so that close can wait for them
}

// approval is what remains of a token that Clerk approved.
type approval struct {
	caller     *Caller
	reuseUntil time.Time
	renewals   atomic.Int32 // how many have been started
}

// claimRenewal reports whether to ask Clerk again now, ahead of need: when
// three, two and one tenths of the TTL are left. The first is early enough for
// most answers, and adds under half to the calls. The others follow a failure.
func (a *approval) claimRenewal(now time.Time, ttl time.Duration) bool {
	started := a.renewals.Load()
	due := int32(3 - min(a.reuseUntil.Sub(now)/max(ttl/10, 1), 3))
	// Nothing outlasts the token's own expiry.
	return due > started && !a.reuseUntil.Equal(a.caller.expires) && a.renewals.CompareAndSwap(started, due)
}

// inline runs a cache's upkeep on the calling goroutine, so Close has none to wait for.
func inline(upkeep func()) { upkeep() }

func newOpaqueVerifier(s *settings, client *clerk.Client) *opaqueVerifier {
	v := &opaqueVerifier{
		client:    client,
		endpoints: s.verifiers,
		audience:  s.Audience,
		cacheTTL:  s.OpaqueCacheTTL,
		budget:    budget.New(),
		known: otter.Must(&otter.Options[digest, *approval]{
			MaximumWeight:    knownBytes,
			Weigher:          func(_ digest, a *approval) uint32 { return uint32(entryOverhead + a.caller.size()) },
			ExpiryCalculator: otter.ExpiryWriting[digest, *approval](s.OpaqueCacheTTL + knownFor),
			Executor:         inline,
		}),
		refused: otter.Must(&otter.Options[digest, Outcome]{
			MaximumSize:      refusedCount,
			ExpiryCalculator: otter.ExpiryWriting[digest, Outcome](refusedFor),
			Executor:         inline,
		}),
	}
	v.life, v.end = context.WithCancel(context.Background())
	return v
}

// serves reports whether there is a secret to ask about that kind of token with.
func (v *opaqueVerifier) serves(kind Kind) bool { return v != nil && v.endpoints[kind].url != "" }

func (v *opaqueVerifier) close() {
	v.end()
	v.calling.Lock()
	defer v.calling.Unlock()
	v.known.StopAllGoroutines()
	v.refused.StopAllGoroutines()
}

func (v *opaqueVerifier) verify(ctx context.Context, token string, from origin) (*Caller, *Refusal) {
	if kind := opaqueKind(token); !v.serves(kind) {
		return nil, kinds[kind].opaque.noSecret
	}
	id := digestOf(token)
	earlier, known := v.known.GetIfPresent(id)
	if now := time.Now(); known && now.Before(earlier.reuseUntil) {
		// Only a request has the token, so an idle one is never renewed.
		if earlier.claimRenewal(now, v.cacheTTL) {
			v.startCheck(token, id, nil)
		}
		return earlier.caller, nil
	}
	if o, ok := v.refused.GetIfPresent(id); ok {
		return nil, o.Refusal
	}
	if !isOpaque(token) {
		return nil, refusedShape
	}
	if err := ctx.Err(); err != nil {
		return nil, refuse(ErrUnavailable, err)
	}

	var stranger *addresses
	if !known {
		stranger = new(from.addresses())
	}
	select {
	case result := <-v.startCheck(token, id, stranger):
		o, _ := result.Val.(Outcome)
		return o.Caller, o.Refusal
	case <-ctx.Done():
		return nil, refuse(ErrUnavailable, ctx.Err())
	}
}

// startCheck joins the check of a token that is in flight, or starts one.
func (v *opaqueVerifier) startCheck(token string, id digest, stranger *addresses) <-chan singleflight.Result {
	return v.flights.DoChan(string(id[:]), func() (any, error) { return v.check(token, id, stranger), nil })
}

// check serves every caller who is waiting on the token, so it runs on the
// verifier's own context: one caller who hangs up does not spoil it.
// A known token is always worth a call. One from a stranger needs room in the budget.
func (v *opaqueVerifier) check(token string, id digest, stranger *addresses) Outcome {
	v.calling.RLock()
	defer v.calling.RUnlock()
	if refusal := v.paused(); refusal != nil {
		return Outcome{Refusal: refusal}
	}
	if stranger == nil {
		return v.askAndRemember(token, id)
	}
	o := Outcome{Refusal: refusedBudget}
	v.budget.Spend(v.life, stranger.peer, stranger.client, func() budget.Result {
		switch o = v.askAndRemember(token, id); {
		case o.Caller != nil:
			return budget.Approved
		case o.Refusal.code == ErrUnavailable:
			return budget.Unanswered
		}
		return budget.Junk
	})
	return o
}

func (v *opaqueVerifier) askAndRemember(token string, id digest) Outcome {
	asked := time.Now()
	o := v.ask(token)
	switch {
	case o.Caller != nil:
		until := asked.Add(v.cacheTTL)
		if expires := o.Caller.expires; !expires.IsZero() && expires.Before(until) {
			until = expires
		}
		v.known.Set(id, &approval{caller: o.Caller, reuseUntil: until})
	case o.Refusal.code != ErrUnavailable:
		v.known.Invalidate(id)
		v.refused.Set(id, o)
	}
	return o
}

func (v *opaqueVerifier) ask(token string) (o Outcome) {
	if o.Refusal = v.paused(); o.Refusal != nil { // since it began to wait for the budget
		return o
	}
	kind := opaqueKind(token)
	verifier := v.endpoints[kind]
	reply, err := v.client.Post(v.life, verifier.url, verifier.secret, map[string]string{kinds[kind].opaque.field: token})
	if err == nil {
		o.Caller, o.Refusal = readVerification(kind, string(reply), v.audience)
		return o
	}
	o.Refusal = readFailure(err, kind, verifier)
	v.mu.Lock()
	defer v.mu.Unlock()
	if until := time.Now().Add(o.Refusal.retryAfter); until.After(v.pausedUntil) {
		v.pausedUntil = until
	}
	return o
}

func (v *opaqueVerifier) paused() *Refusal {
	v.mu.Lock()
	defer v.mu.Unlock()
	if wait := time.Until(v.pausedUntil); wait > 0 {
		return &Refusal{code: ErrUnavailable, cause: errors.New("waiting out Clerk's Retry-After"), retryAfter: wait}
	}
	return nil
}
