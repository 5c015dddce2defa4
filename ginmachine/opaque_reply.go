package ginmachine

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/clerk"
)

// readFailure returns the refusal for a call to Clerk that got no 2xx. Only a 400 or 404 in
// Clerk's own error format means that the token is bad. Anything else is a 503.
func readFailure(err error, kind Kind, from endpoint) *Refusal {
	status := clerk.Status(err)
	switch {
	case clerk.IsFromClerk(err) && (status == http.StatusBadRequest || status == http.StatusNotFound):
		return kinds[kind].opaque.refuseUnknown(fmt.Errorf("asked with %s, %w", from.name, err))
	case status == http.StatusNotFound:
		return refuse(ErrUnavailable, fmt.Errorf("%s is not Clerk's API (check CLERK_API_URL): %w", from.url, err))
	case clerk.IsKeyRejected(err):
		return refuse(ErrUnavailable, fmt.Errorf("%s was rejected by Clerk: %w", from.name, err))
	case status == http.StatusForbidden:
		return refuse(ErrUnavailable, fmt.Errorf("asked with %s, %w: %s", from.name, err, clerk.ForbiddenHint))
	}
	refusal := refuse(ErrUnavailable, fmt.Errorf("asking Clerk about an opaque token: %w", err))
	refusal.retryAfter = clerk.RetryAfter(err)
	if refusal.retryAfter == 0 && status == http.StatusTooManyRequests {
		refusal.retryAfter = time.Second
	}
	return refusal
}

func (f *opaqueSpec) refuseUnknown(answer error) *Refusal {
	return refuse(ErrUnknownToken, fmt.Errorf("%w: %s", answer, f.unknown))
}

// readVerification reads the body of Clerk's 200 for an opaque token, and returns its caller
// if the token is valid. The status alone proves nothing: a proxy may send a 200, and so may
// Clerk for a token that is revoked or expired.
func readVerification(kind Kind, body, machinesAudience string) (*Caller, *Refusal) {
	reply, ok := parseObject(body)
	if !ok {
		return nil, refuse(ErrUnavailable, errors.New("the reply from Clerk is not a JSON object"))
	}
	form := kinds[kind].opaque
	if reply.fields["active"] == false && kind == KindOAuth {
		return nil, form.refuseUnknown(errors.New("it is not active, says Clerk"))
	}
	caller := readOpaqueCaller(kind, reply)
	revoked := reply.flag("revoked")
	expired := reply.flag("expired")

	switch {
	case reply.err != nil:
		return nil, refuse(ErrUnavailable, fmt.Errorf("in the reply from Clerk, %w", reply.err))
	case reply.has("object") && reply.text("object") != form.object:
		return nil, refuse(ErrUnavailable, errors.New("the reply from Clerk describes something other than "+form.object))
	case revoked:
		return nil, refuse(ErrRevoked, fmt.Errorf("the token of %.64q is revoked", caller.subject))
	case expired:
		return nil, refuse(ErrExpired, fmt.Errorf("the token of %.64q has expired, says Clerk", caller.subject))
	case !caller.expires.IsZero() && !time.Now().Before(caller.expires):
		return nil, refuse(ErrExpired, fmt.Errorf("the token of %.64q expired %s ago by this clock, though not by Clerk's",
			caller.subject, time.Since(caller.expires).Round(time.Second)))
	}
	if refusal := checkSubject(caller); refusal != nil {
		return nil, refusal
	}
	if kind == KindMachine && machinesAudience != "" && !slices.Contains(caller.scopes, machinesAudience) {
		return nil, refuse(ErrWrongAudience, fmt.Errorf("the opaque token's scopes %.200q lack %q: add it to the caller's scopes at Clerk, and mint again", strings.Join(caller.scopes, " "), machinesAudience))
	}
	return caller, nil
}

// readOpaqueCaller returns the caller that a reply describes. If a field is missing or has
// the wrong type, it sets reply.err.
func readOpaqueCaller(kind Kind, reply *object) *Caller {
	reply.require("subject", "revoked", "expired", "expiration")
	scopes, ok := reply.words("scopes")
	if !ok {
		reply.fail("scopes", "is not a string or a list of strings")
	}
	c := credential{subject: reply.text("subject"), tokenID: reply.text("id"), scopes: scopes, expires: replyTime(kind, reply, "expiration")}
	claims := opaqueClaims(reply, c, replyTime(kind, reply, "created_at"))
	if kind == KindMachine {
		c.claims = encodeClaims(claims)
		return machineCaller(c, scopes)
	}

	reply.require("object")
	caller := &Caller{credential: c, kind: kind}
	if kind == KindAPIKey && strings.HasPrefix(c.subject, "org_") {
		caller.membership.orgID = c.subject
	}
	if kind == KindOAuth {
		caller.clientID = reply.text("client_id")
		caller.audience, _ = reply.strings("aud")
		claims["client_id"] = caller.clientID
		claims["scope"] = strings.Join(scopes, " ")
	}
	if kind == KindOAuth && reply.given("act") { // who acts for the user, after a token exchange
		claims["act"] = reply.fields["act"]
	}
	if len(caller.audience) > 0 {
		claims["aud"] = caller.audience
	}
	caller.claims = encodeClaims(claims)
	return caller
}

// replyTime reads a time in milliseconds, or null. For an OAuth token, Clerk's
// sources disagree on the unit, so a small number there is seconds.
func replyTime(kind Kind, reply *object, name string) time.Time {
	const leastMillis = 1e11 // 1973 in milliseconds, and 5138 in seconds
	if !reply.given(name) {
		return time.Time{}
	}
	t := reply.time(name, time.Millisecond)
	if kind == KindOAuth && t.UnixMilli() < leastMillis {
		return reply.time(name, time.Second)
	}
	return t
}

// opaqueClaims returns the claims that a JWT for c would carry, so that
// handlers need not know the format. Whoever made the token chose its custom
// claims, so those with the name of a standard claim are dropped, except for aud.
// All others stay, even with the name of a session's claim, such as o, org_id or
// sid. Those three can be trusted only in a session token.
func opaqueClaims(reply *object, c credential, created time.Time) map[string]any {
	claims, ok := reply.fields["claims"].(map[string]any)
	if !ok {
		claims = map[string]any{}
	}
	if !ok && reply.given("claims") { // the API allows any JSON value here
		claims["claims"] = reply.fields["claims"]
	}
	for _, name := range standardClaims {
		if name != "aud" {
			delete(claims, name)
		}
	}
	claims["sub"] = c.subject
	claims["jti"] = c.tokenID
	if len(c.scopes) > 0 {
		claims["scopes"] = strings.Join(c.scopes, " ")
	}
	if !created.IsZero() {
		claims["iat"] = created.Unix()
	}
	if !c.expires.IsZero() {
		claims["exp"] = c.expires.Unix()
	}
	return claims
}
