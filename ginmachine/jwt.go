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

// jwtVerifier judges JWTs.
type jwtVerifier struct {
	keys     keys.Source // nil where only opaque tokens can be verified
	source   string
	issuer   string
	audience string
	leeway   time.Duration
	cache    *jwtCache
}

// verifiedJWT is a token that passed every check. Of those, only the keys and
// the clock can later give another answer.
type verifiedJWT struct {
	caller      *Caller
	from, until time.Time // with the leeway
	keys        *keys.Set
}

// recall returns the caller of a cached token that is still good, or nil.
// Anything else takes the full path, so every refusal comes from one place.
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
	keys    *keys.Set // nil unless the signature was put to them
	err     error     // nil if the signature has passed
}

func (v *jwtVerifier) verify(ctx context.Context, token string, p policy) (*Caller, *Refusal) {
	if refusal := checkJWTForm(token); refusal != nil {
		return nil, refusal
	}
	t := v.parse(ctx, token, p)
	if t.err != nil && t.keys != nil {
		// Clerk's kid names the instance, so a new key may look like a bad signature.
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

// parse has golang-jwt take a token apart, and check its signature with the current keys.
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

// refusalFor turns the error of a parse into a refusal.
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
