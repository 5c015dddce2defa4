package ginmachine

import (
	"maps"
	"slices"
	"strings"
)

// registeredClaims are the claims that have a meaning to Clerk and to us.
var registeredClaims = []string{"iss", "sub", "aud", "exp", "nbf", "iat", "jti", "scopes"}

// hasLookalike reports whether a name differs from a registered one only in case.
func hasLookalike(claims map[string]string) bool {
	for name := range claims {
		if !slices.Contains(registeredClaims, name) &&
			slices.ContainsFunc(registeredClaims, func(r string) bool { return strings.EqualFold(r, name) }) {
			return true
		}
	}
	return false
}

// encodeClaims writes the registered claims last. When users decode into a
// struct the last match wins, so there too "Sub" cannot stand in for "sub".
func encodeClaims(claims map[string]string) string {
	var custom, registered []string
	for _, name := range slices.Sorted(maps.Keys(claims)) {
		member := quote(name) + ":" + claims[name]
		if slices.Contains(registeredClaims, name) {
			registered = append(registered, member)
		} else {
			custom = append(custom, member)
		}
	}
	return "{" + strings.Join(append(custom, registered...), ",") + "}"
}
