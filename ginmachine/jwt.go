package ginmachine

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/keys"
)

var (
	errNoKeys    = errors.New("a JWT needs a key source: set " + keySourceNames)
	errSignature = errors.New("the signature does not match")
)

// jwtVerifier verifies JWTs of every kind.
type jwtVerifier struct {
	keys     keys.Source // nil where only opaque tokens can be verified
	source   string      // the setting that the keys come from, for the log
	issuer   string
	audience string
	leeway   time.Duration
	cache    *jwtCache
}

// verifiedJWT is a token that has passed every check. Only the time or a change of keys can
// make it invalid later, so a cache hit checks just those two.
type verifiedJWT struct {
	caller      *Caller
	from, until time.Time // when it is valid, including the leeway
	keys        *keys.Set
}

// cachedCaller returns the caller of a cached token that is still valid, or nil. It never
// refuses a token: verify does that, so the cache cannot change a verdict.
func (v *jwtVerifier) cachedCaller(token string) *Caller {
	cached := v.cache.get(token)
	if cached == nil {
		return nil
	}
	now := time.Now()
	if set, _ := v.keys.Current(now); set != cached.keys || v.checkTimes(cached, now) != nil {
		return nil
	}
	return cached.caller
}

// parsedJWT is what golang-jwt has made of a token.
type parsedJWT struct {
	payload rawPayload
	kind    Kind // "" until the header has been read
	kid     string
	keys    *keys.Set // those that the signature was checked with; nil if it was not checked
	err     error     // nil if the signature has passed
}

// verify checks a token in full, and caches it if it is valid.
func (v *jwtVerifier) verify(ctx context.Context, token string, p policy) (*Caller, *Refusal) {
	if refusal := checkJWTForm(token); refusal != nil {
		return nil, refusal
	}
	t := v.parse(ctx, token, p)
	if t.err != nil && t.keys != nil {
		// Clerk's kid is the instance's ID, and may stay the same when the key changes. So a
		// bad signature, like an unknown kid, may mean that there is a new key.
		fresh, err := v.keys.Refetch(ctx, t.keys)
		if err != nil {
			return nil, refuse(ErrUnavailable, fmt.Errorf("%w, and newer keys cannot be fetched: %w", t.err, err)).withKind(t.kind)
		}
		if fresh != t.keys {
			t = v.parse(ctx, token, p)
		}
	}
	if t.err != nil {
		return nil, v.refusalFor(token, t).withKind(t.kind)
	}
	verified, refusal := v.checkClaims(t)
	if refusal != nil {
		return nil, refusal.withKind(t.kind)
	}
	v.cache.put(token, verified)
	return verified.caller, nil
}

// parse has golang-jwt decode a token and check its signature with the current keys. A token
// of a kind that the policy does not accept is refused before that check.
func (v *jwtVerifier) parse(ctx context.Context, token string, p policy) *parsedJWT {
	t := &parsedJWT{}
	_, t.err = parser.ParseWithClaims(token, &t.payload, func(unverified *jwt.Token) (any, error) {
		header := &object{fields: unverified.Header}
		if refusal := checkHeader(header); refusal != nil {
			return nil, refusal
		}
		t.kid = header.text("kid")
		t.kind = jwtKind(header)
		if !p.accepts(t.kind) {
			return nil, kinds[t.kind].notAccepted
		}
		if v.keys == nil {
			return nil, refuseWithoutKeys(t.kind)
		}
		set, err := v.keys.CurrentOrFetch(ctx)
		if err != nil {
			return nil, refuse(ErrUnavailable, err)
		}
		t.keys = set
		return set.Keyfunc(unverified)
	})
	return t
}

// refuseWithoutKeys refuses a JWT on a server that has no key source. A machine can
// mint an opaque token instead, so it gets a 401. Other callers do not choose their
// token's format, so for them the server is at fault.
func refuseWithoutKeys(kind Kind) *Refusal {
	if kind == KindMachine {
		return refuse(ErrUnknownKey, errNoKeys)
	}
	return refuse(ErrUnavailable, errNoKeys)
}

// refusalFor returns the refusal for a token that parse did not accept.
func (v *jwtVerifier) refusalFor(token string, t *parsedJWT) *Refusal {
	if refusal, ok := errors.AsType[*Refusal](t.err); ok {
		return refusal
	}
	if t.keys == nil {
		return refuseUnparsed(token, t.err)
	}
	code, cause := ErrInvalidSignature, errSignature
	if errors.Is(t.err, keys.ErrUnknownKey) {
		code, cause = ErrUnknownKey, keys.ErrUnknownKey
	}
	return refuse(code, &lazyError{cause, func() string {
		claims, _ := parseObject(t.payload.json)
		return fmt.Sprintf("the token claims kid %.64q and issuer %.100q; the keys come from %s, with kids %q", t.kid, claims.text("iss"), v.source, t.keys.IDs())
	}})
}
