package ginmachine

import (
	"maps"
	"slices"
	"strings"
	"time"
)

// standardClaims are those that any of Clerk's tokens may have.
var standardClaims = []string{"iss", "sub", "aud", "exp", "nbf", "iat", "jti", "scopes"}

// registeredClaims are those that Clerk sets in some kind of token, and that a handler may
// rely on.
var registeredClaims = slices.Concat(standardClaims, []string{"sid", "azp", "sts", "act", "fea", "o", "org_id", "org_role", "org_permissions"})

// readCaller returns the caller that a JWT's claims describe. If a claim is missing or has
// the wrong type, it sets claims.err.
func readCaller(kind Kind, claims *object, payload string) *Caller {
	c := credential{subject: claims.text("sub"), tokenID: claims.text("jti"), expires: claims.time("exp", time.Second), claims: payload}
	if hasLookalike(claims) {
		c.claims = encodeClaims(claims.fields)
	}
	return kinds[kind].readJWT(c, claims)
}

func readMachine(c credential, claims *object) *Caller {
	c.scopes = firstWords(claims, "scopes", "aud")
	return machineCaller(c, nil)
}

func readAccessToken(c credential, claims *object) *Caller {
	c.scopes = firstWords(claims, "scp", "scope")
	audience, _ := claims.strings("aud")
	return &Caller{credential: c, kind: KindOAuth, clientID: claims.text("client_id"), audience: audience}
}

func readSession(c credential, claims *object) *Caller {
	if claims.text("sid") == "" {
		claims.fail("sid", "is missing")
	}
	caller := &Caller{credential: c, kind: KindUser, pending: claims.text("sts") == "pending", membership: readMembership(claims)}
	if origin := claims.text("azp"); origin != "" {
		caller.audience = []string{normalOrigin(origin)}
	}
	return caller
}

// firstWords returns the words of the claim name, or of the claim otherwise if name is
// absent. A claim of an unexpected type gives no words.
func firstWords(claims *object, name, otherwise string) []string {
	if !claims.given(name) {
		name = otherwise
	}
	words, _ := claims.words(name)
	return words
}

// hasLookalike reports whether a claim's name differs from a registered one only in case, as
// Sub does.
func hasLookalike(claims *object) bool {
	for name := range claims.fields {
		for _, registered := range registeredClaims {
			if name != registered && strings.EqualFold(name, registered) {
				return true
			}
		}
	}
	return false
}

// encodeClaims returns the claims as JSON, with the registered ones last. When a handler
// decodes them into a struct, encoding/json ignores case and the last match wins. So a
// custom claim "Sub" cannot replace "sub" there.
func encodeClaims(claims map[string]any) string {
	var custom, registered []string
	for _, name := range slices.Sorted(maps.Keys(claims)) {
		member := encode(name) + ":" + encode(claims[name])
		if slices.Contains(registeredClaims, name) {
			registered = append(registered, member)
		} else {
			custom = append(custom, member)
		}
	}
	return "{" + strings.Join(append(custom, registered...), ",") + "}"
}
