package ginmachine_test

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/golang-jwt/jwt/v5"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

type (
	rules   = []ginmachine.Rule
	apiKeys = ginmachine.APIKeys
	oauth   = ginmachine.OAuthTokens
	apiKey  = machinetest.APIKey
	grant   = machinetest.Grant
	users   = ginmachine.Users
	session = machinetest.Session
)

var everyKind = rules{ginmachine.Machines{}, apiKeys{}, oauth{}, users{}}

func words(text string) []string { return strings.Fields(text) }

func describe(c *ginmachine.Caller) string {
	if c == nil {
		return "nobody"
	}
	return fmt.Sprint(c.Kind(), " ", c.Subject(), " ", c.ClientID(), " ", c.Scopes())
}

func TestRules(t *testing.T) {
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
	}
	cases := map[string]testCase{
		"a key with all scopes passes":       {key, rules{apiKeys{Scopes: words("b a")}}, admitted, "api_key org_1  [a b]", ""},
		"a 403 names all that is needed":     {key, rules{apiKeys{Scopes: words("a c d")}}, forbidden, "", `, scope="a c d"`},
		"a custom claim gives no scope":      {key, rules{apiKeys{Scopes: words("admin")}}, forbidden, "", `, scope="admin"`},
		"a scope stays text":                 {key, rules{apiKeys{Scopes: []string{"x\"\r\n"}}}, forbidden, "", `, scope="x\"\r\n"`},
		"any one rule is enough":             {key, rules{apiKeys{Scopes: words("c")}, apiKeys{Scopes: words("a")}}, admitted, "api_key org_1  [a b]", ""},
		"another kind's rule admits no key":  {key, rules{oauth{}, apiKeys{Scopes: words("c")}}, forbidden, "", `, scope="c"`},
		"a machine secret key is no API key": {machine.SecretKey, everyKind, ginmachine.ErrUnknownToken, "", ""},
		"a machine's JWT has no scopes":      {issuer.Token(cronID), everyKind, admitted, "m2m_token mch_cron  []", ""},
		"its opaque token has Clerk's":       {issuer.OpaqueToken(cronID), everyKind, admitted, "m2m_token mch_cron  [mch_api]", ""},
		"Config.Audience binds a machine":    {issuer.Token("mch_other"), everyKind, unmeant, "", ""},
		"an unlisted machine is a 403":       {issuer.Token(cronID), rules{ginmachine.Machines{IDs: words("mch_b")}}, forbidden, "", ""},
		"an empty list admits no machine":    {issuer.Token(cronID), rules{ginmachine.Machines{IDs: []string{}}}, forbidden, "", ""},
	}
	for form, mint := range map[string]func(grant) string{"JWT": issuer.OAuthToken, "opaque": issuer.OpaqueOAuthToken} {
		token := mint(grant{Subject: "user_1", ClientID: "app", Scopes: words("profile"), Audience: "https://api"})
		maps.Copy(cases, map[string]testCase{
			form + ": all that is asked":       {token, rules{oauth{Scopes: words("profile"), Audience: "https://api", Clients: words("app")}}, admitted, "oauth_token user_1 app [profile]", ""},
			form + ": a missing scope":         {token, rules{oauth{Scopes: words("email")}}, forbidden, "", `, scope="email"`},
			form + ": an unlisted client":      {token, rules{oauth{Clients: words("other")}}, forbidden, "", ""},
			form + ": no client is listed":     {token, rules{oauth{Clients: []string{}}}, forbidden, "", ""},
			form + ": a wrong audience":        {token, rules{oauth{Audience: "https://api/v2", Scopes: words("email")}}, unmeant, "", ""},
			form + ": no audience":             {mint(grant{}), rules{oauth{Audience: "https://api"}}, unmeant, "", ""},
			form + ": a 403 goes before a 401": {token, rules{oauth{Audience: "x"}, oauth{Scopes: words("email")}}, forbidden, "", `, scope="email"`},
			form + ": an expired one":          {mint(grant{Lifetime: -time.Minute}), rules{oauth{}}, ginmachine.ErrExpired, "", ""},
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
		if challenge := got.Header().Get("WWW-Authenticate"); tc.want == forbidden && !strings.Contains(name, "client") && challenge != `Bearer realm="machines", error="insufficient_scope"`+tc.scope {
			t.Errorf("%s: got the challenge %s", name, challenge)
		}
	}
}

func TestStackedGuardsVerifyOnceAndEachApplyTheirOwnRules(t *testing.T) {
	clerk := newFlakyClerk()
	auth := newAuth(t, clerk.config())
	key := clerk.APIKey(apiKey{Scopes: words("read")})
	got := send(guards(auth.Optional(), auth.Accept(apiKeys{}), auth.Accept(apiKeys{Scopes: words("write")})), key)
	if got.Code != http.StatusForbidden || clerk.verifies.Load() != 1 {
		t.Errorf("got %d after %d calls", got.Code, clerk.verifies.Load())
	}
	if got := send(guards(auth.Require()), clerk.Token(cronID)); describe(got.caller) != "m2m_token mch_cron  []" {
		t.Errorf("behind Require, CallerFrom gave %s", describe(got.caller))
	}
}

func TestOAuthJWTs(t *testing.T) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		t.Fatal(err)
	}
	public := pem.EncodeToMemory(&pem.Block{Type: "RSA PUBLIC KEY", Bytes: x509.MarshalPKCS1PublicKey(&key.PublicKey)})
	auth := newAuth(t, ginmachine.Config{PublicKey: string(public), Issuer: "ours"})
	for name, tc := range map[string]struct {
		typ    string
		claims claims
		want   ginmachine.Code
	}{
		"scope is split at spaces":     {"at+jwt", claims{"scope": "x read"}, admitted},
		"the long type counts too":     {"application/at+jwt", claims{"scope": "read"}, admitted},
		"scp is a list":                {"at+jwt", claims{"scp": words("read")}, admitted},
		"and wins":                     {"at+jwt", claims{"scp": words("x"), "scope": "read"}, ginmachine.ErrForbidden},
		"no other name gives a scope":  {"at+jwt", claims{"scopes": "read", "aud": "read", "Scope": "read"}, ginmachine.ErrForbidden},
		"only typ makes it one":        {"JWT", claims{"scope": "read"}, ginmachine.ErrNotMachineToken},
		"it needs a subject":           {"at+jwt", claims{"scope": "read", "sub": ""}, ginmachine.ErrMalformedToken},
		"Config.Issuer binds it too":   {"at+jwt", claims{"scope": "read", "iss": "theirs"}, ginmachine.ErrWrongIssuer},
		"its client's ID must be text": {"at+jwt", claims{"scope": "read", "client_id": 7}, ginmachine.ErrMalformedToken},
	} {
		all := jwt.MapClaims{"sub": "user_1", "iss": "ours", "exp": forever["exp"]}
		maps.Copy(all, tc.claims)
		unsigned := jwt.NewWithClaims(jwt.SigningMethodRS256, all)
		unsigned.Header["typ"] = tc.typ
		token, _ := unsigned.SignedString(key)
		if _, err := auth.VerifyCaller(t.Context(), token, oauth{Scopes: words("read")}); codeOf(err) != tc.want {
			t.Errorf("%s: got %v", name, err)
		}
	}
	if _, err := auth.VerifyCaller(t.Context(), machinetest.New().OAuthToken(grant{}), oauth{}); codeOf(err) != ginmachine.ErrInvalidSignature {
		t.Errorf("a foreign one: got %v", err)
	}
}

func TestClerksRepliesOnKeysAndOAuthTokens(t *testing.T) {
	const (
		live       = `"subject":"user_1","scopes":[],"revoked":false,"expired":false`
		keyReply   = `{"object":"api_key",` + live
		oauthReply = `{"object":"clerk_idp_oauth_access_token","client_id":"app",` + live
	)
	for name, tc := range map[string]struct {
		token, body string
		want        ginmachine.Code
		expires     int64
	}{
		"a key may have / and =":             {"ak_a/b=", keyReply + `,"expiration":4102444800000}`, admitted, 4102444800},
		"and no expiry":                      {"ak_a", keyReply + `,"expiration":null,"claims":7}`, admitted, time.Time{}.Unix()},
		"its expiry is never in seconds":     {"ak_a", keyReply + `,"expiration":4102444800}`, ginmachine.ErrExpired, 0},
		"an OAuth token's may be":            {"oat_a", oauthReply + `,"expiration":4102444800}`, admitted, 4102444800},
		"or in milliseconds":                 {"oat_a", oauthReply + `,"expiration":4102444800000}`, admitted, 4102444800},
		"one that is not active":             {"oat_a", `{"active":false}`, ginmachine.ErrUnknownToken, 0},
		"active alone proves nothing":        {"oat_a", `{"active":true}`, ginmachine.ErrUnavailable, 0},
		"a reply about another kind":         {"oat_a", keyReply + `,"expiration":null}`, ginmachine.ErrUnavailable, 0},
		"a reply that does not say which":    {"ak_a", `{` + live + `,"expiration":null}`, ginmachine.ErrUnavailable, 0},
		"a prefix alone is not worth a call": {"oat_", "", ginmachine.ErrMalformedToken, 0},
	} {
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		clerk.fail(answer(200, tc.body))
		caller, err := auth.VerifyCaller(t.Context(), tc.token, everyKind...)
		if codeOf(err) != tc.want || (err == nil && caller.ExpiresAt().Unix() != tc.expires) {
			t.Errorf("%s: got %+v and %v", name, caller, err)
		}
	}
}

func TestKeysAndOpaqueOAuthTokensAreCachedRenewedRevokedAndPaused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		cfg := clerk.config()
		cfg.OpaqueCacheTTL = 10 * time.Second
		cfg.MachineSecretKey = clerk.AddMachine(machinetest.Machine{}).SecretKey // which cannot verify them
		auth := newAuth(t, cfg)
		want := func(token string, code ginmachine.Code, calls int64) {
			t.Helper()
			before := clerk.verifies.Load()
			_, err := auth.VerifyCaller(t.Context(), token, everyKind...)
			sleep(0)
			if codeOf(err) != code || clerk.verifies.Load()-before != calls {
				t.Errorf("%.4s: got %v after %d calls", token, err, clerk.verifies.Load()-before)
			}
		}
		for _, token := range []string{clerk.APIKey(apiKey{}), clerk.OpaqueOAuthToken(grant{})} {
			want(token, admitted, 1)
			want(token, admitted, 0)
			clerk.Revoke(token)
			sleep(8 * time.Second)
			want(token, admitted, 1)
			want(token, ginmachine.ErrRevoked, 0)
		}
		clerk.fail(answer(429, "", "Retry-After", "9"))
		want("ak_a", ginmachine.ErrUnavailable, 1)
		want("oat_a", ginmachine.ErrUnavailable, 0)
		want("mt_a", ginmachine.ErrUnavailable, 0)
	})
}

func TestAFloodOfMixedKindsCostsFewCallsAndLocksOutNobodyKnown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		clerk.slow(50 * time.Millisecond)
		known := []string{clerk.APIKey(apiKey{}), clerk.OpaqueOAuthToken(grant{}), clerk.OpaqueToken(cronID)}
		wantAll := func(tokens ...string) {
			for _, token := range tokens {
				if _, err := auth.VerifyCaller(t.Context(), token, everyKind...); err != nil {
					t.Errorf("%.4s: %v", token, err)
				}
			}
		}
		wantAll(known...)
		r := gin.New()
		r.GET("/", auth.Accept(everyKind...))
		inParallel(2000, func(i int) {
			req := get("/", fmt.Sprint(words("ak_ oat_ mt_")[i%3], "junk", i))
			req.RemoteAddr = address(i)
			serve(r, req)
		})
		if calls := clerk.verifies.Load() - 3; calls > 60 {
			t.Errorf("the flood cost %d calls", calls)
		}
		wantAll(append(known, clerk.OAuthToken(grant{}), clerk.Token(cronID))...)
	})
}

func TestARuleThatCannotBeServedSaysSoWhenItsRouteIsBuilt(t *testing.T) {
	issuer := machinetest.New()
	withPEM := ginmachine.Config{PublicKey: issuer.PublicKey()}
	withMachineKey := ginmachine.Config{MachineSecretKey: issuer.AddMachine(machinetest.Machine{}).SecretKey, HTTPClient: issuer.Client()}
	for _, tc := range []struct {
		cfg         ginmachine.Config
		rules       rules
		token, want string
	}{
		{issuer.Config(), nil, issuer.Token(cronID), `ERROR msg="ginmachine: Accept has no rule`},
		{withPEM, rules{apiKeys{}}, issuer.APIKey(apiKey{}), `ERROR msg="ginmachine: a route accepts API keys, but all will be refused: set CLERK_SECRET_KEY`},
		{withMachineKey, rules{apiKeys{}}, issuer.APIKey(apiKey{}), "API keys, but all"},
		{withMachineKey, rules{oauth{}}, issuer.OAuthToken(grant{}), "OAuth tokens, but all"},
		{withMachineKey, rules{users{}}, issuer.UserToken(), "users, but all"},
		{withPEM, rules{oauth{}}, issuer.OpaqueOAuthToken(grant{}), "only as JWTs"},
	} {
		var log rig.Log
		tc.cfg.Logger = log.Logger()
		guard := newAuth(t, tc.cfg).Accept(tc.rules...)
		rig.WantText(t, log.String(), tc.want)
		if got := send(guards(guard), tc.token); (got.Code == http.StatusServiceUnavailable) != (tc.rules != nil) || got.reached {
			t.Errorf("%s: got %d", tc.want, got.Code)
		}
	}
}

func TestTheHookAndTheLogCoverEveryKindAndShowNoToken(t *testing.T) {
	clerk := newFlakyClerk()
	cfg := clerk.config()
	var outcomes rig.Log
	var machines atomic.Int32
	cfg.OnOutcome = func(_ context.Context, o ginmachine.Outcome) {
		fmt.Fprintf(&outcomes, "%s: %+v %+v\n", describe(o.Caller), o.Caller, o.Refusal)
		if o.Machine != nil {
			machines.Add(1)
		}
	}
	guard := newAuth(t, cfg).Accept(apiKeys{Scopes: words("a")}, oauth{Scopes: words("a")})
	tokens := []string{clerk.APIKey(apiKey{Subject: cronID}), clerk.OpaqueOAuthToken(grant{}), clerk.OAuthToken(grant{Scopes: words("a")}), "ak_HUSH", "oat_HUSH"}
	for _, token := range tokens {
		send(guards(guard), token)
	}
	rig.WantText(t, outcomes.String(), "api_key mch_cron", "oauth_token user_", "[a]")
	rig.WantText(t, clerk.log.String(), `the api_key of \"mch_cron\" lacks`, "the oauth_token of", "the API key is made up", "the OAuth token is made up")
	rig.WantNoText(t, outcomes.String()+clerk.log.String(), tokens...)
	if machines.Load() > 0 {
		t.Error("an outcome had a machine")
	}
}

func TestACallersClaimsCannotPoseAsClerks(t *testing.T) {
	key := apiKey{Subject: "user_1", Scopes: words("a"), Claims: claims{"sub": "user_2", "Sub": "user_2", "scopes": "admin", "plan": "pro"}}
	caller, _ := ginmachine.CallerFrom(machinetest.WithAPIKey(t.Context(), key))
	var got struct{ Sub, Scopes, Plan string }
	if err := caller.Claims(&got); err != nil || fmt.Sprint(got) != "{user_1 a pro}" {
		t.Errorf("got %+v and %v", got, err)
	}
	ctx := machinetest.WithOAuthToken(t.Context(), grant{Subject: cronID, ClientID: "app", Scopes: words("a")})
	caller, _ = ginmachine.CallerFrom(ctx)
	if _, isMachine := ginmachine.FromContext(ctx); isMachine || describe(caller) != "oauth_token mch_cron app [a]" {
		t.Errorf("got %s", describe(caller))
	}
}
