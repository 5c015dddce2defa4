package ginmachine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/clerk"
)

var refusedClosed = refuse(ErrUnavailable, errors.New("the authenticator is closed"))

// Authenticator verifies the tokens of one Clerk instance. It is safe for concurrent use,
// and shares nothing with other Authenticators.
type Authenticator struct {
	jwt          jwtVerifier
	opaque       *opaqueVerifier // nil where no secret key is set
	client       *clerk.Client
	reporter     *reporter
	writeRefusal func(*gin.Context, *Refusal)
	ttlWarning   sync.Once
	closed       atomic.Bool
}

// New checks cfg, loads the keys and returns an Authenticator. Close it when the server has
// stopped. The context limits only the first fetch of the keys.
//
// The error lists every mistake in cfg. An outage at Clerk (a network error, a 429 or a 5xx)
// is not an error: New logs a warning and succeeds, and JWTs get 503 until the keys load.
func New(ctx context.Context, cfg Config) (*Authenticator, error) {
	s, err := resolve(cfg)
	if err != nil {
		return nil, fmt.Errorf("ginmachine: %w", err)
	}
	a := &Authenticator{
		jwt:          jwtVerifier{source: s.source, issuer: s.Issuer, audience: s.Audience, leeway: s.Leeway, cache: newJWTCache(s.CacheBytes)},
		client:       clerk.NewClient(s.HTTPClient),
		reporter:     newReporter(s),
		writeRefusal: s.WriteRefusal,
	}
	a.jwt.keys, err = openKeys(ctx, s, a.client)
	if err != nil {
		a.client.Close()
		return nil, fmt.Errorf("ginmachine: %w", err)
	}
	if len(s.verifiers) > 0 {
		a.opaque = newOpaqueVerifier(s, a.client)
	}
	s.Logger.Info("ginmachine: started", "keySource", cmp.Or(s.source, "none"), "opaqueTokens", cmp.Or(s.verifiers[KindMachine].name, "refused"))
	return a, nil
}

// Close stops the background work and waits for it to end. After that, every token that
// would need verifying gets [ErrUnavailable]. It is safe to call Close twice.
func (a *Authenticator) Close() {
	a.closed.Store(true)
	if a.jwt.keys != nil {
		a.jwt.keys.Close()
	}
	if a.opaque != nil {
		a.opaque.close()
	}
	a.client.Close()
}

// Format implements [fmt.Formatter], so that printing an Authenticator shows no secret key.
func (*Authenticator) Format(f fmt.State, _ rune) { fmt.Fprint(f, "ginmachine.Authenticator") }

// AuthenticateRequest verifies the token in r's Authorization header, with or
// without "Bearer". The error is always a [*Refusal].
func (a *Authenticator) AuthenticateRequest(r *http.Request) (*Machine, error) {
	token, refusal := bearerToken(r.Header)
	if refusal != nil {
		return a.reportMachine(r.Context(), Outcome{Refusal: refusal})
	}
	return a.reportMachine(r.Context(), a.decide(r.Context(), token, anyMachine, sender{request: r}))
}

// Verify verifies a bare token, such as one from a queue or from gRPC metadata.
// The context bounds any wait for Clerk. The error is always a [*Refusal].
func (a *Authenticator) Verify(ctx context.Context, token string) (*Machine, error) {
	return a.reportMachine(ctx, a.decide(ctx, token, anyMachine, sender{}))
}

// reportMachine reports an outcome, and returns it as Verify does.
func (a *Authenticator) reportMachine(ctx context.Context, o Outcome) (*Machine, error) {
	a.reporter.report(ctx, o)
	if o.Refusal != nil {
		return nil, o.Refusal
	}
	return o.Machine, nil
}

// decide verifies a token and applies the policy to it. Every guard and every
// Verify method comes through here. The Outcome is empty for a token that an
// optional policy leaves to the handler.
func (a *Authenticator) decide(ctx context.Context, token string, p policy, from sender) Outcome {
	if refusal := precheck(token, p); refusal != nil {
		return p.refuseUnlessOptional(refusal)
	}
	if a.closed.Load() {
		return Outcome{Refusal: refusedClosed}
	}
	if opaqueKind(token) != "" {
		return a.opaque.verify(ctx, token, p, from)
	}
	if caller := a.jwt.cachedCaller(token); caller != nil && p.accepts(caller.kind) {
		return p.outcome(caller)
	}
	if p.optional && !hasMachineSubject(token) {
		return Outcome{}
	}
	caller, refusal := a.jwt.verify(ctx, token, p)
	if refusal != nil {
		return Outcome{Refusal: refusal}
	}
	return p.outcome(caller)
}
