package ginmachine

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/budget"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/clerk"
)

var refusedOpaqueForm = refuse(ErrMalformedToken, errors.New("the opaque token is empty or has a stray character"))

// opaqueVerifier verifies opaque tokens of every kind by asking Clerk. It is nil
// where no secret key is set, and then refuses them all.
type opaqueVerifier struct {
	client    *clerk.Client
	endpoints map[Kind]*opaqueEndpoint
	audience  string
	cache     opaqueCache
	flights   singleflight.Group // one check at a time for each token

	background context.Context // of the calls to Clerk; close cancels it
	cancel     context.CancelFunc
	checking   sync.RWMutex // read-locked by each check, so that close can wait for them
}

// answer is the result of checking a token, before any route's rules apply.
// Exactly one of its fields is set.
type answer struct {
	caller  *Caller
	refusal *Refusal
}

func newOpaqueVerifier(s *settings, client *clerk.Client) *opaqueVerifier {
	v := &opaqueVerifier{
		client:    client,
		endpoints: map[Kind]*opaqueEndpoint{},
		audience:  s.Audience,
		cache:     newOpaqueCache(s.OpaqueCacheTTL, s.CacheBytes),
	}
	shared := budget.New()
	for kind, verifier := range s.verifiers {
		v.endpoints[kind] = &opaqueEndpoint{endpoint: verifier, budget: shared.AddEndpoint()}
	}
	v.background, v.cancel = context.WithCancel(context.Background())
	return v
}

// canVerify reports whether there is a secret key with which to ask about that kind of token.
func (v *opaqueVerifier) canVerify(kind Kind) bool { return v != nil && v.endpoints[kind] != nil }

func (v *opaqueVerifier) close() {
	v.cancel()
	v.checking.Lock()
	defer v.checking.Unlock()
	v.cache.close()
}

// verify returns the policy's outcome for an opaque token. It admits a caller
// only on an approval that is within the TTL, or on a call that ended during this request.
func (v *opaqueVerifier) verify(ctx context.Context, token string, p policy, from sender) Outcome {
	kind := opaqueKind(token)
	if !v.canVerify(kind) {
		return Outcome{Refusal: kinds[kind].opaque.noSecret.withKind(kind)}
	}
	id := digestOf(token)
	cached, now := v.cache.get(id), time.Now()
	if approved := cached.approval; approved != nil {
		outcome := p.outcome(approved.caller)
		if now.Before(approved.reuseUntil) {
			// The cache does not hold the token, so only a request can start its renewal.
			if approved.takeRenewal(now, v.cache.ttl) {
				v.startCheck(token, id, cached, from.addresses())
			}
			return outcome
		}
		// The approval is too old to admit anyone, but it still shows that this route refuses the caller.
		if outcome.Refusal != nil && now.Sub(approved.asked) < reuseRefusalFor {
			return outcome
		}
	}
	got := v.awaitAnswer(ctx, token, id, cached, from)
	if got.refusal != nil {
		return Outcome{Refusal: got.refusal.withKind(kind)}
	}
	return p.outcome(got.caller)
}

// awaitAnswer waits for a check of the token, unless it can be refused without one.
func (v *opaqueVerifier) awaitAnswer(ctx context.Context, token string, id digest, cached cacheEntry, from sender) answer {
	rejected := cached.rejection
	switch {
	case rejected != nil && time.Since(rejected.asked) < reuseRefusalFor:
		return answer{refusal: rejected.refusal}
	case !hasOpaqueForm(token):
		return answer{refusal: refusedOpaqueForm}
	case ctx.Err() != nil:
		return answer{refusal: refuse(ErrUnavailable, ctx.Err())}
	}

	select {
	case result := <-v.startCheck(token, id, cached, from.addresses()):
		got, _ := result.Val.(answer)
		if rejected != nil && got.result() == budget.Unanswered {
			return answer{refusal: rejected.refusal} // it stands until Clerk approves the token
		}
		return got
	case <-ctx.Done():
		return answer{refusal: refuse(ErrUnavailable, ctx.Err())}
	}
}

// startCheck joins the token's check if one is in flight, and otherwise starts one.
func (v *opaqueVerifier) startCheck(token string, id digest, seen cacheEntry, from budget.Sender) <-chan singleflight.Result {
	return v.flights.DoChan(string(id[:]), func() (any, error) { return v.check(token, id, seen, from), nil })
}

// check asks Clerk about a token if the budget allows. Seen is what the request
// that started the check found in the cache. Many requests may wait for one check,
// so it runs on the verifier's context: a request that is cancelled does not end it.
func (v *opaqueVerifier) check(token string, id digest, seen cacheEntry, from budget.Sender) answer {
	v.checking.RLock()
	defer v.checking.RUnlock()
	cached := v.cache.get(id)
	if cached != seen && cached != (cacheEntry{}) {
		// Another check ended after the request read the cache, and before it could join that check.
		return cached.answer()
	}
	at := v.endpoints[opaqueKind(token)]
	if refusal := at.paused(); refusal != nil {
		return answer{refusal: refusal}
	}

	var got answer
	call := func() budget.Result {
		got = v.askAndCache(token, id, cached)
		return got.result()
	}
	if !v.spend(at.budget, cached, from, call) {
		return answer{refusal: refusedBudget}
	}
	return got
}

func (v *opaqueVerifier) askAndCache(token string, id digest, previous cacheEntry) (got answer) {
	asked := time.Now()
	got.caller, got.refusal = v.ask(token)
	switch got.result() {
	case budget.Approved:
		v.cache.approve(id, got.caller, asked)
	case budget.Refused:
		v.cache.reject(id, got.refusal, previous)
	case budget.Unanswered:
		if previous.approval != nil {
			previous.approval.unanswered.Store(true)
		}
	}
	return got
}

func (v *opaqueVerifier) ask(token string) (*Caller, *Refusal) {
	kind := opaqueKind(token)
	at := v.endpoints[kind]
	if refusal := at.paused(); refusal != nil { // a pause may have begun while the call waited for the budget
		return nil, refusal
	}
	reply, err := v.client.Post(v.background, at.url, at.secret, map[string]string{kinds[kind].opaque.field: token})
	if err == nil {
		return readVerification(kind, string(reply), v.audience)
	}
	refusal := readFailure(err, kind, at.endpoint)
	at.pause(refusal.retryAfter)
	if clerk.Status(err) == http.StatusTooManyRequests { // all endpoints share the instance's rate limit
		for _, other := range v.endpoints {
			other.pause(refusal.retryAfter)
		}
	}
	return nil, refusal
}
