package ginmachine_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"
)

func TestRolesAndPermissionsDecideWhichMembersPass(t *testing.T) {
	issuer := sharedIssuer()
	auth := newAuth(t, issuer.Config())
	admin := issuer.SessionToken(session{Role: "admin", Permissions: words("org:orders:read org:stock:write")})
	outsider := issuer.UserToken()
	const role, permission = "lacks a role", "lacks a permission"
	for name, tc := range map[string]struct {
		token   string
		rule    users
		refusal string // part of the 403's text
	}{
		"all of the permissions":           {token: admin, rule: users{Permissions: words("org:stock:write org:orders:read")}},
		"one of two permissions":           {token: admin, rule: users{Permissions: words("org:orders:read org:orders:write")}, refusal: permission},
		"one of the roles":                 {token: admin, rule: users{Roles: words("org:owner org:admin")}},
		"another role":                     {token: admin, rule: users{Roles: words("org:member")}, refusal: role},
		"an empty list of roles":           {token: admin, rule: users{Roles: []string{}}, refusal: role},
		"org: may be left out":             {token: admin, rule: users{Roles: words("admin"), Permissions: words("orders:read")}},
		"the role, but no permission":      {token: admin, rule: users{Roles: words("admin"), Permissions: words("stock:read")}, refusal: permission},
		"the permission, but no role":      {token: admin, rule: users{Roles: words("owner"), Permissions: words("orders:read")}, refusal: role},
		"no organization and no demand":    {token: outsider, rule: users{Permissions: []string{}}},
		"no organization and a role":       {token: outsider, rule: users{Roles: words("member")}, refusal: role},
		"a blank role matches nobody":      {token: outsider, rule: users{Roles: []string{""}}, refusal: role},
		"nor does a blank permission":      {token: admin, rule: users{Permissions: []string{""}}, refusal: permission},
		"case counts, as it does at Clerk": {token: admin, rule: users{Roles: words("Admin")}, refusal: role},
	} {
		got := send(guards(auth.Accept(tc.rule)), tc.token)
		if got.reached != (tc.refusal == "") || (!got.reached && got.Code != http.StatusForbidden) || !strings.Contains(got.Body.String(), tc.refusal) {
			t.Errorf("%s: got %d %s", name, got.Code, got.Body)
		}
	}
}

func TestASessionsOrganizationIsReadInTheFormOfItsVersion(t *testing.T) {
	issuer := sharedIssuer()
	auth := newAuth(t, issuer.Config())
	v2 := func(features, names, masks string) claims {
		return claims{"fea": features, "o": claims{"id": "org_1", "per": names, "fpm": masks}}
	}
	// Each case asks for each of these in turn. The blank role must never match.
	roles, permissions := []string{"admin", ""}, words("a:read a:write b:read b:write")
	for name, tc := range map[string]struct {
		claims claims
		org    string
		holds  string
	}{
		"the lowest bit is the first name":    {claims: v2("o:a,o:b", "write,read", "1,2"), org: "org_1", holds: "a:write b:read"},
		"a feature can be a user's too":       {claims: v2("ou:a,uo:b", "read", "1,1"), org: "org_1", holds: "a:read b:read"},
		"a user's feature takes up a mask":    {claims: v2("u:a,o:b", "read,write", "1,2"), org: "org_1", holds: "b:write"},
		"a mask can be wider than 64 bits":    {claims: v2("o:a", strings.Repeat("x,", 64)+"read", "18446744073709551616"), org: "org_1", holds: "a:read"},
		"a mask that is too wide grants none": {claims: v2("o:a,o:b", "read", "3,1"), org: "org_1", holds: "b:read"},
		"nor does a negative one":             {claims: v2("o:a", "read", "-1"), org: "org_1"},
		"nor one that is no number":           {claims: v2("o:a", "read", "0x1"), org: "org_1"},
		"nor one that is missing":             {claims: v2("o:a,o:b", "read", "1"), org: "org_1", holds: "a:read"},
		"version 2 has a role":                {claims: claims{"o": claims{"id": "org_1", "rol": "admin"}}, org: "org_1", holds: "admin"},
		"version 2 ignores the old claims":    {claims: claims{"org_id": "org_1", "org_role": "org:admin"}},
		"a role needs an organization":        {claims: claims{"o": claims{"rol": "admin"}}},
		"o may be of another type":            {claims: claims{"o": "org_1", "fea": 7}},
		"and so may its fields":               {claims: claims{"fea": "o:a", "o": claims{"id": "org_1", "rol": 1, "per": "read", "fpm": 1}}, org: "org_1"},
		"O is not o":                          {claims: claims{"O": claims{"id": "org_1", "rol": "admin"}}},
		"version 1 has plain lists": {
			claims: claims{"v": nil, "org_id": "org_1", "org_role": "org:admin", "org_permissions": words("org:b:read")},
			org:    "org_1", holds: "admin b:read",
		},
		"version 1 ignores o":            {claims: claims{"v": nil, "o": claims{"id": "org_1", "rol": "admin"}}},
		"its permissions must be a list": {claims: claims{"v": nil, "org_id": "org_1", "org_permissions": "org:b:read"}, org: "org_1"},
		"and they need an organization":  {claims: claims{"v": nil, "org_id": 1, "org_permissions": words("org:b:read")}},
		"a version in quotes is not two": {claims: claims{"v": "2", "o": claims{"id": "org_1"}}},
	} {
		token := issuer.SessionToken(session{Claims: tc.claims})
		caller, err := auth.VerifyCaller(t.Context(), token, users{})
		if err != nil {
			t.Fatalf("%s: the claims spoiled the token: %v", name, err)
		}
		var holds []string
		try := func(name string, rule users) {
			if _, err := auth.VerifyCaller(t.Context(), token, rule); err == nil {
				holds = append(holds, name)
			}
		}
		for _, role := range roles {
			try(role, users{Roles: []string{role}})
		}
		for _, permission := range permissions {
			try(permission, users{Permissions: []string{permission}})
		}
		if caller.OrgID() != tc.org || !slices.Equal(holds, words(tc.holds)) {
			t.Errorf("%s: got %q with %q", name, caller.OrgID(), holds)
		}
	}
}

func TestAcceptLogsAnErrorForABuiltInPermission(t *testing.T) {
	for permission, logged := range map[string]bool{"org:sys_profile:manage": true, "sys_domains:read": true, "org:system:read": false} {
		clerk := newFlakyClerk()
		newAuth(t, clerk.config()).Accept(users{Permissions: []string{permission}})
		if log := clerk.log.String(); strings.Contains(log, "level=ERROR") != logged || !strings.Contains(log, permission) {
			t.Errorf("%s: got %s", permission, log)
		}
	}
}
