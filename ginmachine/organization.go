package ginmachine

import (
	"encoding/json"
	"math/big"
	"slices"
	"strings"
)

// orgPrefix starts every role and permission in an organization.
const orgPrefix = "org:"

// membership is a user's place in the active organization of a session.
type membership struct {
	orgID       string   // "" if the session has no active organization
	role        string   // such as org:admin
	permissions []string // such as org:orders:read
}

// readMembership reads a session's organization from the claims of its version.
// A claim of an unexpected type or form grants nothing, and is not an error.
func readMembership(claims *object) membership {
	var m membership
	if claims.fields["v"] == json.Number("2") {
		m = readMembershipV2(claims)
	} else {
		m = readMembershipV1(claims)
	}
	if m.orgID == "" {
		return membership{}
	}
	return m
}

func readMembershipV1(claims *object) membership {
	m := membership{orgID: claims.textOrEmpty("org_id"), role: claims.textOrEmpty("org_role")}
	if _, isList := claims.fields["org_permissions"].([]any); isList {
		m.permissions, _ = claims.strings("org_permissions")
	}
	return m
}

func readMembershipV2(claims *object) membership {
	fields, _ := claims.fields["o"].(map[string]any)
	org := &object{fields: fields}
	m := membership{orgID: org.textOrEmpty("id")}
	if role := org.textOrEmpty("rol"); role != "" {
		m.role = orgPrefix + role
	}
	m.permissions = decodePermissions(
		strings.Split(claims.textOrEmpty("fea"), ","),
		strings.Split(org.textOrEmpty("per"), ","),
		strings.Split(org.textOrEmpty("fpm"), ","),
	)
	return m
}

// orgScopes are the scopes of a feature that an organization can have.
var orgScopes = []string{"o", "ou", "uo"}

// decodePermissions expands the compact form of version 2. Each feature is
// SCOPE:FEATURE, and has the decimal bit mask at the same position in masks.
// Bit n of that mask grants org:FEATURE:NAME, where NAME is names[n].
func decodePermissions(features, names, masks []string) (permissions []string) {
	for i := range min(len(features), len(masks)) {
		scope, feature, _ := strings.Cut(features[i], ":")
		if !slices.Contains(orgScopes, scope) {
			continue
		}
		mask, isNumber := new(big.Int).SetString(masks[i], 10)
		if !isNumber || mask.Sign() < 0 || mask.BitLen() > len(names) {
			continue
		}
		for bit, name := range names {
			if mask.Bit(bit) == 1 {
				permissions = append(permissions, orgPrefix+feature+":"+name)
			}
		}
	}
	return permissions
}

// withOrgPrefix returns a copy of roles or permissions in which each starts with "org:".
// The copy of nil is nil.
func withOrgPrefix(names []string) []string {
	full := slices.Clone(names)
	for i, name := range full {
		full[i] = orgPrefix + strings.TrimPrefix(name, orgPrefix)
	}
	return full
}
