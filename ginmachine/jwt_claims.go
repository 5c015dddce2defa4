package ginmachine

import (
	"fmt"
	"slices"
	"time"
)

// checkClaims checks the claims of a token whose signature is valid.
func (v *jwtVerifier) checkClaims(t *parsedJWT) (*verifiedJWT, *Refusal) {
	claims, ok := parseObject(t.payload.json)
	if !ok {
		return nil, refusedJSON
	}
	claims.require("exp")
	caller := readCaller(t.kind, claims, t.payload.json)
	start := claims.time("nbf", time.Second)
	if issued := claims.time("iat", time.Second); issued.After(start) {
		start = issued
	}
	issuer := claims.text("iss")
	if claims.err != nil {
		return nil, refuse(ErrMalformedToken, fmt.Errorf("the claim %w", claims.err))
	}

	verified := &verifiedJWT{caller: caller, from: start.Add(-v.leeway), until: caller.expires.Add(v.leeway), keys: t.keys}
	if refusal := v.checkTimes(verified, time.Now()); refusal != nil {
		return nil, refusal
	}
	if refusal := checkSubject(caller); refusal != nil {
		return nil, refusal
	}
	if v.issuer != "" && issuer != v.issuer {
		return nil, refuse(ErrWrongIssuer, fmt.Errorf("the issuer is %.100q, not %q", issuer, v.issuer))
	}
	return verified, v.checkAudience(claims, caller.machine)
}

// checkAudience checks a machine's JWT against Config.Audience. It uses aud if the token has
// that, and otherwise scopes. For other kinds m is nil, and each route's rule checks the
// audience.
func (v *jwtVerifier) checkAudience(claims *object, m *Machine) *Refusal {
	if v.audience == "" || m == nil {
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
		found = fmt.Sprintf("has %s %.200q", name, encode(claims.fields[name]))
	}
	return refuse(ErrWrongAudience, fmt.Errorf("the JWT %s: its caller must mint it with the claim aud set to %q (machineclient's Audience, or GINMACHINE_CALL_AUDIENCE)", found, v.audience))
}

func (v *jwtVerifier) checkTimes(t *verifiedJWT, now time.Time) *Refusal {
	if !now.Before(t.until) {
		return refuse(ErrExpired, fmt.Errorf("the token of %.64q expired %s ago by this clock (leeway %s)",
			t.caller.subject, now.Sub(t.caller.expires).Round(time.Second), v.leeway))
	}
	if now.Before(t.from) {
		return refuse(ErrNotYetValid, fmt.Errorf("the token of %.64q starts in %s (leeway %s): is this clock behind?",
			t.caller.subject, t.from.Add(v.leeway).Sub(now).Round(time.Second), v.leeway))
	}
	return nil
}
