package ginmachine_test

import (
	"cmp"
	"maps"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

func TestEachRuleAdmitsOnlyWhomItNames(t *testing.T) {
	issuer := machinetest.New()
	cfg := issuer.Config()
	cfg.Audience = "mch_api"
	auth := newAuth(t, cfg)
	machine := issuer.AddMachine(machinetest.Machine{ID: cronID, Scopes: words("mch_api")})
	key := issuer.APIKey(apiKey{Subject: "org_1", Scopes: words("a b"), Claims: claims{"scopes": "admin", "scope": "admin", "scp": words("admin")}})
	const forbidden, unmeant = ginmachine.ErrForbidden, ginmachine.ErrWrongAudience
	type testCase struct {
		token  string
		rules  rules
		want   ginmachine.Code
		caller string
		scope  string // in the challenge

		bareChallenge bool // it has no error code
	}
	cases := map[string]testCase{
		"a key with all scopes passes":   {token: key, rules: rules{apiKeys{Scopes: words("b a")}}, want: admitted, caller: "api_key org_1  [a b]"},
		"a 403 names all that is needed": {token: key, rules: rules{apiKeys{Scopes: words("a c d")}}, want: forbidden, scope: `, scope="a c d"`},
		"a custom claim gives no scope":  {token: key, rules: rules{apiKeys{Scopes: words("admin")}}, want: forbidden, scope: `, scope="admin"`},
		"a scope stays text":             {token: key, rules: rules{apiKeys{Scopes: []string{"x\"\r\n"}}}, want: forbidden, scope: `, scope="x\"\r\n"`},
		"any one rule is enough": {
			token:  key,
			rules:  rules{apiKeys{Scopes: words("c")}, apiKeys{Scopes: words("a")}},
			want:   admitted,
			caller: "api_key org_1  [a b]",
		},
		"another kind's rule admits no key":  {token: key, rules: rules{oauth{}, apiKeys{Scopes: words("c")}}, want: forbidden, scope: `, scope="c"`},
		"a machine secret key is no API key": {token: machine.SecretKey, rules: everyKind, want: ginmachine.ErrUnknownToken},
		"a machine's JWT has no scopes":      {token: issuer.Token(cronID), rules: everyKind, want: admitted, caller: "m2m_token mch_cron  []"},
		"its opaque token has Clerk's":       {token: issuer.OpaqueToken(cronID), rules: everyKind, want: admitted, caller: "m2m_token mch_cron  [mch_api]"},
		"Config.Audience binds a machine":    {token: issuer.Token("mch_other"), rules: everyKind, want: unmeant},
		"an unlisted machine is a 403":       {token: issuer.Token(cronID), rules: rules{ginmachine.Machines{IDs: words("mch_b")}}, want: forbidden},
		"an empty list admits no machine":    {token: issuer.Token(cronID), rules: rules{ginmachine.Machines{IDs: []string{}}}, want: forbidden},
	}
	for form, mint := range map[string]func(grant) string{"JWT": issuer.OAuthToken, "opaque": issuer.OpaqueOAuthToken} {
		token := mint(grant{Subject: "user_1", ClientID: "app", Scopes: words("profile"), Audience: "https://api"})
		maps.Copy(cases, map[string]testCase{
			form + ": all that is asked": {
				token:  token,
				rules:  rules{oauth{Scopes: words("profile"), Audience: "https://api", Clients: words("app")}},
				want:   admitted,
				caller: "oauth_token user_1 app [profile]",
			},
			form + ": a missing scope":     {token: token, rules: rules{oauth{Scopes: words("email")}}, want: forbidden, scope: `, scope="email"`},
			form + ": an unlisted client":  {token: token, rules: rules{oauth{Clients: words("other")}}, want: forbidden, bareChallenge: true},
			form + ": no client is listed": {token: token, rules: rules{oauth{Clients: []string{}}}, want: forbidden, bareChallenge: true},
			form + ": a wrong audience":    {token: token, rules: rules{oauth{Audience: "https://api/v2", Scopes: words("email")}}, want: unmeant},
			form + ": no audience":         {token: mint(grant{}), rules: rules{oauth{Audience: "https://api"}}, want: unmeant},
			form + ": a 403 goes before a 401": {
				token: token,
				rules: rules{oauth{Audience: "x"}, oauth{Scopes: words("email")}},
				want:  forbidden,
				scope: `, scope="email"`,
			},
			form + ": an expired one": {token: mint(grant{Lifetime: -time.Minute}), rules: rules{oauth{}}, want: ginmachine.ErrExpired},
		})
	}
	for name, tc := range cases {
		caller, err := auth.VerifyCaller(t.Context(), tc.token, tc.rules...)
		if codeOf(err) != tc.want || (err == nil && describe(caller) != tc.caller) || (err != nil && caller != nil) {
			t.Errorf("%s: got %s and %v", name, describe(caller), err)
		}
		got := send(guards(auth.Accept(tc.rules...)), "Bearer "+tc.token)
		if got.code != tc.want || describe(got.caller) != cmp.Or(tc.caller, "nobody") {
			t.Errorf("%s: the guard gave %s and %q", name, describe(got.caller), got.code)
		}
		wantChallenge := `Bearer realm="machines"`
		if !tc.bareChallenge {
			wantChallenge += `, error="insufficient_scope"` + tc.scope
		}
		if challenge := got.Header().Get("WWW-Authenticate"); tc.want == forbidden && challenge != wantChallenge {
			t.Errorf("%s: got the challenge %s", name, challenge)
		}
	}
}

func TestABareOriginIsOneAudienceWithOrWithoutItsSlash(t *testing.T) {
	clerk := newFlakyClerk()
	auth := newAuth(t, clerk.config())
	for _, tc := range []struct {
		a, b string
		same bool
	}{
		{a: "https://api.example.com", b: "https://api.example.com/", same: true},
		{a: "http://localhost:3000", b: "http://localhost:3000/", same: true},
		{a: "https://api.example.com/", b: "https://api.example.com//", same: false},
		{a: "https://api.example.com/mcp", b: "https://api.example.com/mcp/", same: false},
		{a: "https://api.example.com?a=b", b: "https://api.example.com?a=b/", same: false},
		{a: "https://not a URL", b: "https://not a URL/", same: false},
		{a: "orders", b: "orders/", same: false},
	} {
		for rule, token := range map[string]string{tc.a: tc.b, tc.b: tc.a} {
			if _, err := auth.VerifyCaller(t.Context(), clerk.OAuthToken(grant{Audience: token}), oauth{Audience: rule}); (err == nil) != tc.same {
				t.Errorf("%s for %s: got %v", token, rule, err)
			}
		}
	}
}
