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
	refusedOpaqueForm = refuse(ErrMalformedToken, errors.New("the opaque token is empty or has a stray character"))
	refusedBudget     = &Refusal{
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
	cache     opaqueCache
	flights   singleflight.Group

	background context.Context
	cancel     context.CancelFunc
	calling    sync.RWMutex // read-locked by each check, so that close can wait for them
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

// serves reports whether there is a secret to ask about that kind of token with.
func (v *opaqueVerifier) canVerify(kind Kind) bool { return v != nil && v.endpoints[kind] != nil }

func (v *opaqueVerifier) close() {
	v.cancel()
	v.calling.Lock()
	defer v.calling.Unlock()
	v.cache.close()
}

// verify returns a caller on an answer older than the TTL only if the policy refuses it.
func (v *opaqueVerifier) verify(ctx context.Context, token string, p policy, from sender) (*Caller, *Refusal) {
	if kind := opaqueKind(token); !v.canVerify(kind) {
		return nil, kinds[kind].opaque.noSecret
	}
	id := digestOf(token)
	now := time.Now()
	approved, isApproved := v.cache.approvals.GetIfPresent(id)
	if isApproved && now.Before(approved.reuseUntil) {
		// Only a request has the token, so an idle one is never renewed.
		if approved.takeRenewal(now, v.cache.ttl) {
			v.startCheck(token, id, from.addresses())
		}
		return approved.caller, nil
	}
	if isApproved && now.Sub(approved.asked) < reuseRefusalFor && p.refuses(approved.caller) {
		return approved.caller, nil
	}
	rejected, isRejected := v.cache.rejections.GetIfPresent(id)
	switch {
	case isRejected && now.Sub(rejected.asked) < reuseRefusalFor:
		return nil, rejected.refusal
	case !hasOpaqueForm(token):
		return nil, refusedOpaqueForm
	case ctx.Err() != nil:
		return nil, refuse(ErrUnavailable, ctx.Err())
	}

	select {
	case result := <-v.startCheck(token, id, from.addresses()):
		o, _ := result.Val.(Outcome)
		if isRejected && resultOf(o) == budget.Unanswered {
			return nil, rejected.refusal
		}
		return o.Caller, o.Refusal
	case <-ctx.Done():
		return nil, refuse(ErrUnavailable, ctx.Err())
	}
}

// startCheck joins the check of a token that is in flight, or starts one.
func (v *opaqueVerifier) startCheck(token string, id digest, from budget.Sender) <-chan singleflight.Result {
	return v.flights.DoChan(string(id[:]), func() (any, error) { return v.check(token, id, from), nil })
}

// check asks Clerk if the budget allows. It serves every caller who is waiting on
// the token, so it runs on the verifier's own context: one who hangs up does not spoil it.
func (v *opaqueVerifier) check(token string, id digest, from budget.Sender) Outcome {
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
	approved, isApproved := v.cache.approvals.GetIfPresent(id)
	_, isRejected := v.cache.rejections.GetIfPresent(id)
	switch {
	case isApproved && approved.unanswered.Load():
		at.budget.Retry(v.background, from, call)
	case isApproved:
		call()
	case isRejected:
		at.budget.SpendSpare(call)
	default:
		at.budget.Spend(v.background, from, call)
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
	return budget.Refused
}

func (v *opaqueVerifier) askAndRemember(token string, id digest) (o Outcome) {
	asked := time.Now()
	o.Caller, o.Refusal = v.ask(token)
	switch resultOf(o) {
	case budget.Approved:
		v.cache.approve(id, o.Caller, asked)
	case budget.Refused:
		v.cache.reject(id, o.Refusal)
	case budget.Unanswered:
		v.cache.markUnanswered(id)
	}
	return o
}

func (v *opaqueVerifier) ask(token string) (*Caller, *Refusal) {
	kind := opaqueKind(token)
	at := v.endpoints[kind]
	if refusal := at.paused(); refusal != nil { // since it began to wait for the budget
		return nil, refusal
	}
	reply, err := v.client.Post(v.background, at.url, at.secret, map[string]string{kinds[kind].opaque.field: token})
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
