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

var (
	refusedShape  = refuse(ErrMalformedToken, errors.New("the opaque token is empty or has a stray character"))
	refusedBudget = &Refusal{
		code:       ErrUnavailable,
		cause:      errors.New("too many checks of opaque tokens have failed or are waiting, so this one was not sent to Clerk"),
		retryAfter: time.Second,
	}
)

// opaqueVerifier judges opaque tokens of every kind by asking Clerk. A nil one refuses them all.
type opaqueVerifier struct {
	client    *clerk.Client
	endpoints map[Kind]*opaqueEndpoint
	audience  string
	memory    opaqueMemory
	flights   singleflight.Group

	life    context.Context
	end     context.CancelFunc
	calling sync.RWMutex // read-locked by each check, so that close can wait for them
}

func newOpaqueVerifier(s *settings, client *clerk.Client) *opaqueVerifier {
	v := &opaqueVerifier{
		client:    client,
		endpoints: map[Kind]*opaqueEndpoint{},
		audience:  s.Audience,
		memory:    newOpaqueMemory(s.OpaqueCacheTTL, s.CacheBytes),
	}
	shared := budget.New()
	for kind, verifier := range s.verifiers {
		v.endpoints[kind] = &opaqueEndpoint{endpoint: verifier, budget: shared.AddEndpoint()}
	}
	v.life, v.end = context.WithCancel(context.Background())
	return v
}

// serves reports whether there is a secret to ask about that kind of token with.
func (v *opaqueVerifier) serves(kind Kind) bool { return v != nil && v.endpoints[kind] != nil }

func (v *opaqueVerifier) close() {
	v.end()
	v.calling.Lock()
	defer v.calling.Unlock()
	v.memory.close()
}

// verify returns a caller on an answer older than the TTL only if the policy refuses it.
func (v *opaqueVerifier) verify(ctx context.Context, token string, p policy, from origin) (*Caller, *Refusal) {
	if kind := opaqueKind(token); !v.serves(kind) {
		return nil, kinds[kind].opaque.noSecret
	}
	id := digestOf(token)
	now := time.Now()
	known, isKnown := v.memory.approvals.GetIfPresent(id)
	if isKnown && now.Before(known.reuseUntil) {
		// Only a request has the token, so an idle one is never renewed.
		if known.claimRenewal(now, v.memory.ttl) {
			v.startCheck(token, id, from.addresses())
		}
		return known.caller, nil
	}
	if isKnown && now.Sub(known.asked) < refusedFor && p.refuses(known.caller) {
		return known.caller, nil
	}
	dead, isDead := v.memory.rejections.GetIfPresent(id)
	switch {
	case isDead && now.Sub(dead.asked) < refusedFor:
		return nil, dead.refusal
	case !isOpaque(token):
		return nil, refusedShape
	case ctx.Err() != nil:
		return nil, refuse(ErrUnavailable, ctx.Err())
	}

	select {
	case result := <-v.startCheck(token, id, from.addresses()):
		o, _ := result.Val.(Outcome)
		if isDead && resultOf(o) == budget.Unanswered {
			return nil, dead.refusal
		}
		return o.Caller, o.Refusal
	case <-ctx.Done():
		return nil, refuse(ErrUnavailable, ctx.Err())
	}
}

// startCheck joins the check of a token that is in flight, or starts one.
func (v *opaqueVerifier) startCheck(token string, id digest, from budget.Origin) <-chan singleflight.Result {
	return v.flights.DoChan(string(id[:]), func() (any, error) { return v.check(token, id, from), nil })
}

// check asks Clerk if the budget allows. It serves every caller who is waiting on
// the token, so it runs on the verifier's own context: one who hangs up does not spoil it.
func (v *opaqueVerifier) check(token string, id digest, from budget.Origin) Outcome {
	v.calling.RLock()
	defer v.calling.RUnlock()
	at := v.endpoints[opaqueKind(token)]
	if refusal := at.paused(); refusal != nil {
		return Outcome{Refusal: refusal}
	}
	o := Outcome{Refusal: refusedBudget}
	call := func() budget.Result {
		o = v.askAndRemember(token, id)
		return resultOf(o)
	}
	known, isKnown := v.memory.approvals.GetIfPresent(id)
	_, isDead := v.memory.rejections.GetIfPresent(id)
	switch {
	case isKnown && known.unanswered.Load():
		at.budget.Retry(v.life, from, call)
	case isKnown:
		call()
	case isDead:
		at.budget.SpendSpare(call)
	default:
		at.budget.Spend(v.life, from, call)
	}
	return o
}

func resultOf(o Outcome) budget.Result {
	switch {
	case o.Caller != nil:
		return budget.Approved
	case o.Refusal.code == ErrUnavailable:
		return budget.Unanswered
	}
	return budget.Junk
}

func (v *opaqueVerifier) askAndRemember(token string, id digest) (o Outcome) {
	asked := time.Now()
	o.Caller, o.Refusal = v.ask(token)
	switch resultOf(o) {
	case budget.Approved:
		v.memory.approve(id, o.Caller, asked)
	case budget.Junk:
		v.memory.reject(id, o.Refusal)
	case budget.Unanswered:
		v.memory.noteSilence(id)
	}
	return o
}

func (v *opaqueVerifier) ask(token string) (*Caller, *Refusal) {
	kind := opaqueKind(token)
	at := v.endpoints[kind]
	if refusal := at.paused(); refusal != nil { // since it began to wait for the budget
		return nil, refusal
	}
	reply, err := v.client.Post(v.life, at.url, at.secret, map[string]string{kinds[kind].opaque.field: token})
	if err == nil {
		return readVerification(kind, string(reply), v.audience)
	}
	refusal := readFailure(err, kind, at.endpoint)
	at.pause(refusal.retryAfter)
	if clerk.Status(err) == http.StatusTooManyRequests { // the limit is the instance's
		for _, other := range v.endpoints {
			other.pause(refusal.retryAfter)
		}
	}
	return nil, refusal
}
