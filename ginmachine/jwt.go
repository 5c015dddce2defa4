package ginmachine

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/keys"
)

// machineClass is the "cat" header of a machine token. Users' session tokens
// are signed with the same key and have another.
const machineClass = "cl_B7d4PD333AAA"

var (
	segmentEncoding = base64.RawURLEncoding.Strict()
	refusedNoKeys   = refuse(ErrUnknownKey, errors.New("a JWT needs a key source: set "+keySourceNames))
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

// signedJWT is a token that is taken apart but not yet trusted.
type signedJWT struct {
	header    object
	kid       string
	signed    string // the header and payload as they were sent
	payload   []byte
	signature []byte
}

// verifiedJWT is a token that passed every check. Of those, only the keys and
// the clock can later give another answer.
type verifiedJWT struct {
	machine   Machine
	notBefore time.Time // the later of nbf and iat
	keys      *keys.Set
}

// recall returns the machine of a cached token that is still good, or nil.
// Anything else takes the full path, so every refusal comes from one place.
func (v *jwtVerifier) recall(token string) *Machine {
	cached := v.cache.get(token)
	if cached == nil {
		return nil
	}
	now := time.Now()
	if set, _ := v.keys.Current(now); set != cached.keys || v.checkTimes(cached, now) != nil {
		return nil
	}
	return &cached.machine
}

func (v *jwtVerifier) verify(ctx context.Context, token string) (*Machine, *Refusal) {
	t, refusal := splitJWT(token)
	if refusal != nil {
		return nil, refusal
	}
	set, refusal := v.checkSignature(ctx, &t)
	if refusal != nil {
		return nil, refusal
	}
	verified, refusal := v.checkClaims(&t)
	if refusal != nil {
		return nil, refusal
	}
	verified.keys = set
	v.cache.put(token, verified)
	return &verified.machine, nil
}

func splitJWT(token string) (t signedJWT, _ *Refusal) {
	if n := strings.Count(token, ".") + 1; n != 3 {
		return t, refuse(ErrMalformedToken, fmt.Errorf("the token is not opaque, and has %d parts where a JWT has 3", n))
	}
	var parts [3][]byte
	rest := token
	for i := range parts {
		var segment string
		var err error
		segment, rest, _ = strings.Cut(rest, ".")
		parts[i], err = segmentEncoding.DecodeString(segment)
		// The decoder skips line breaks, which the length gives away.
		if err != nil || segmentEncoding.EncodedLen(len(parts[i])) != len(segment) {
			return t, refuse(ErrMalformedToken, fmt.Errorf("part %d of the JWT is not plain base64url: look for spaces, quotes or padding", i+1))
		}
	}
	t.payload, t.signature = parts[1], parts[2]
	t.signed = token[:len(token)-segmentEncoding.EncodedLen(len(t.signature))-1]

	var ok bool
	if t.header, ok = parseObject(parts[0]); !ok {
		return t, refuse(ErrMalformedToken, errors.New("the JWT's header is not a JSON object"))
	}
	t.header.require("alg")
	alg := t.header.text("alg")
	t.kid = t.header.text("kid")
	switch {
	case t.header.err != nil:
		return t, refuse(ErrMalformedToken, fmt.Errorf("in the JWT's header, %w", t.header.err))
	case t.header.has("crit"): // RFC 7515, 4.1.11: we know no extension
		return t, refuse(ErrMalformedToken, errors.New("the JWT's header demands an extension (crit)"))
	case alg != "RS256":
		return t, refuse(ErrInvalidSignature, fmt.Errorf("the algorithm is %.16q, not RS256", alg))
	}
	return t, nil
}

// checkSignature returns the key set that vouches for t.
func (v *jwtVerifier) checkSignature(ctx context.Context, t *signedJWT) (*keys.Set, *Refusal) {
	if v.keys == nil {
		return nil, refusedNoKeys
	}
	set, err := v.keys.Current(time.Now())
	if err != nil {
		return nil, refuse(ErrUnavailable, err)
	}
	if err = set.Verify(t.kid, t.signed, t.signature); err == nil {
		return set, nil
	}

	// Clerk's kid names the instance, so a new key may look like a bad signature.
	fresh, fetchErr := v.keys.Refetch(ctx, set)
	if fetchErr != nil {
		return nil, refuse(ErrUnavailable, fmt.Errorf("%w, and newer keys cannot be fetched: %w", err, fetchErr))
	}
	if fresh != set {
		if err = fresh.Verify(t.kid, t.signed, t.signature); err == nil {
			return fresh, nil
		}
	}
	code := ErrInvalidSignature
	if errors.Is(err, keys.ErrUnknownKey) {
		code = ErrUnknownKey
	}
	return nil, refuse(code, fmt.Errorf("%w: the token claims kid %.64q and issuer %.100q; the keys come from %s, with kids %q",
		err, t.kid, unverifiedClaim(t.signed, "iss"), v.source, fresh.IDs()))
}

func (v *jwtVerifier) checkClaims(t *signedJWT) (*verifiedJWT, *Refusal) {
	claims, ok := parseObject(t.payload)
	if !ok {
		return nil, refuse(ErrMalformedToken, errors.New("the JWT's payload is not a JSON object"))
	}
	claims.require("exp")
	verified := &verifiedJWT{machine: readMachine(&claims, t.payload), notBefore: claims.time("nbf", time.Second)}
	if issued := claims.time("iat", time.Second); issued.After(verified.notBefore) {
		verified.notBefore = issued
	}
	issuer := claims.text("iss")
	if claims.err != nil {
		return nil, refuse(ErrMalformedToken, fmt.Errorf("the claim %w", claims.err))
	}

	if refusal := v.checkTimes(verified, time.Now()); refusal != nil {
		return nil, refusal
	}
	if refusal := checkSubject(verified.machine.id); refusal != nil {
		return nil, refusal
	}
	if refusal := checkClass(&t.header); refusal != nil {
		return nil, refusal
	}
	if v.issuer != "" && issuer != v.issuer {
		return nil, refuse(ErrWrongIssuer, fmt.Errorf("the issuer is %.100q, not %q", issuer, v.issuer))
	}
	return verified, v.checkAudience(&claims, &verified.machine)
}

// checkAudience goes by aud alone where there is one, and else by the scopes.
func (v *jwtVerifier) checkAudience(claims *object, m *Machine) *Refusal {
	if v.audience == "" {
		return nil
	}
	name, meantFor := "scopes", m.scopes
	if claims.given("aud") {
		name = "aud"
		meantFor, _ = claims.strings(name)
	}
	if slices.Contains(meantFor, v.audience) {
		return nil
	}
	found := "has no aud, which Clerk never adds"
	if claims.given(name) {
		found = fmt.Sprintf("has %s %.200q", name, claims.fields[name])
	}
	return refuse(ErrWrongAudience, fmt.Errorf("the JWT %s: its caller must mint it with the claim aud set to %q (machineclient's Audience, or GINMACHINE_CALL_AUDIENCE)", found, v.audience))
}

func (v *jwtVerifier) checkTimes(t *verifiedJWT, now time.Time) *Refusal {
	if !now.Before(t.machine.expires.Add(v.leeway)) {
		return refuse(ErrExpired, fmt.Errorf("the token of %.64q expired %s ago by this clock (leeway %s)",
			t.machine.id, now.Sub(t.machine.expires).Round(time.Second), v.leeway))
	}
	if now.Add(v.leeway).Before(t.notBefore) {
		return refuse(ErrNotYetValid, fmt.Errorf("the token of %.64q starts in %s (leeway %s): is this clock behind?",
			t.machine.id, t.notBefore.Sub(now).Round(time.Second), v.leeway))
	}
	return nil
}

func checkClass(header *object) *Refusal {
	if cat := header.text("cat"); header.has("cat") && cat != machineClass {
		return refuse(ErrNotMachineToken, fmt.Errorf("the token's class (cat) is %.32q", cat))
	}
	if typ := header.text("typ"); header.has("typ") && typ != "JWT" {
		return refuse(ErrNotMachineToken, fmt.Errorf("the token's type (typ) is %.32q", typ))
	}
	return nil
}
