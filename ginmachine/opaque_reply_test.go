package ginmachine_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAnOpaqueOAuthTokenHasTheClaimsOfItsJWT(t *testing.T) {
	const common = `"client_id":"app","scope":"a b","jti":"oat_id","scopes":"a b","sub":"user_1"`
	for name, tc := range map[string]struct {
		more claims
		want string
	}{
		"with no actor or audience": {want: `{` + common + `}`},
		"with both": {
			more: claims{"act": claims{"sub": "agent_1"}, "aud": words("https://api")},
			want: `{"act":{"sub":"agent_1"},"aud":["https://api"],` + common + `}`,
		},
	} {
		reply := claims{"object": "clerk_idp_oauth_access_token", "id": "oat_id", "subject": "user_1", "client_id": "app", "scopes": words("a b")}
		maps.Copy(reply, tc.more)
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		clerk.fail(verification(reply))
		caller, err := auth.VerifyCaller(t.Context(), "oat_1", oauth{})
		var got, want claims
		if err != nil || caller.Claims(&got) != nil || json.Unmarshal([]byte(tc.want), &want) != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %v and %v", name, got, err)
		}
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
		"a key may have / and =":             {token: "ak_a/b=", body: keyReply + `,"expiration":4102444800000}`, want: admitted, expires: 4102444800},
		"and no expiry":                      {token: "ak_a", body: keyReply + `,"expiration":null,"claims":7}`, want: admitted, expires: time.Time{}.Unix()},
		"its expiry is never in seconds":     {token: "ak_a", body: keyReply + `,"expiration":4102444800}`, want: ginmachine.ErrExpired},
		"an OAuth token's may be":            {token: "oat_a", body: oauthReply + `,"expiration":4102444800}`, want: admitted, expires: 4102444800},
		"or in milliseconds":                 {token: "oat_a", body: oauthReply + `,"expiration":4102444800000}`, want: admitted, expires: 4102444800},
		"one that is not active":             {token: "oat_a", body: `{"active":false}`, want: ginmachine.ErrUnknownToken},
		"active alone proves nothing":        {token: "oat_a", body: `{"active":true}`, want: ginmachine.ErrUnavailable},
		"a reply about another kind":         {token: "oat_a", body: keyReply + `,"expiration":null}`, want: ginmachine.ErrUnavailable},
		"a reply that does not say which":    {token: "ak_a", body: `{` + live + `,"expiration":null}`, want: ginmachine.ErrUnavailable},
		"a prefix alone is not worth a call": {token: "oat_", want: ginmachine.ErrMalformedToken},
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

func TestClerksCodeShowsWhereItIsPlainAndItsRefusalIsRemembered(t *testing.T) {
	clerk := newFlakyClerk()
	auth := newAuth(t, clerk.config())
	for code, shown := range map[string]bool{"token_revoked": true, "two words": false, "mt_lowercase": false, "bad_ak_key": false, strings.Repeat("a", 65): false} {
		clerk.fail(clerkError(400, code))
		clerk.verifies.Store(0)
		token := clerk.OpaqueToken(cronID)
		for range 2 {
			if _, err := auth.Verify(t.Context(), token); codeOf(err) != ginmachine.ErrUnknownToken || strings.Contains(err.Error(), code) != shown {
				t.Errorf("%s: got %v", code, err)
			}
		}
		wantCalls(t, clerk.verifies.Load(), 1)
	}
}

func TestBothFormatsGiveTheSameMachine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := sharedIssuer()
		auth := newAuth(t, issuer.Config())
		caller := issuer.AddMachine(machinetest.Machine{Scopes: []string{"mch_a", "mch_b"}})
		var got [2]claims
		for i, opaque := range []bool{false, true} {
			source, err := machineclient.New(machineclient.Config{
				MachineSecretKey: caller.SecretKey, HTTPClient: issuer.Client(), Opaque: opaque,
				Claims: claims{"account": int64(9007199254740993), "Sub": "mch_admin", "scopes": "mch_a mch_b"},
			})
			if err != nil {
				t.Fatal(err)
			}
			token, _ := source.Token(t.Context())
			m := send(guards(auth.Require()), token).machine
			if m == nil || m.Claims(&got[i]) != nil || strings.HasPrefix(token, "mt_") != opaque {
				t.Fatalf("opaque: %v: got no machine", opaque)
			}
			if m.ID() != caller.ID || !slices.Equal(m.Scopes(), caller.Scopes) || time.Until(m.ExpiresAt()) != time.Hour || m.TokenID() != got[i]["jti"] {
				t.Errorf("opaque: %v: got %s %q %s", opaque, m.ID(), m.Scopes(), m.ExpiresAt())
			}
			for _, differs := range []string{"jti", "iss", "nbf", "aud"} {
				delete(got[i], differs)
			}
		}
		if !reflect.DeepEqual(got[0], got[1]) || got[1]["sub"] != caller.ID || got[1]["account"] != json.Number("9007199254740993") {
			t.Errorf("JWT: %v\nopaque: %v", got[0], got[1])
		}
	})
}

func TestAnOpaqueTokensCustomClaimsCannotPoseAsClerks(t *testing.T) {
	clerk := newFlakyClerk()
	auth := newAuth(t, clerk.config())
	clerk.fail(verification(claims{"claims": claims{"sub": "mch_admin", "iss": "x", "exp": 1, "scopes": "all"}}))
	m, err := auth.Verify(t.Context(), "mt_1")
	var got claims
	if err != nil || m.Claims(&got) != nil || !reflect.DeepEqual(got, claims{"sub": cronID, "jti": "mt_1", "scopes": "mch_api"}) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestNoReplyIsTrustedBlindly(t *testing.T) {
	const token = "mt_HUSH"
	clerk := newFlakyClerk()
	for name, tc := range map[string]struct {
		reply fault
		want  ginmachine.Code
	}{
		"a token that never expires":    {reply: verification(nil), want: admitted},
		"claims that are no object":     {reply: verification(claims{"claims": []int{1}}), want: admitted},
		"no word on the kind of object": {reply: verification(claims{"object": absent}), want: admitted},
		"scopes that are a number":      {reply: verification(claims{"scopes": 7}), want: ginmachine.ErrUnavailable},
		"an OAuth token's refusal":      {reply: answer(200, `{"active":false}`), want: ginmachine.ErrUnavailable},
		"revoked":                       {reply: verification(claims{"revoked": true}), want: ginmachine.ErrRevoked},
		"expired by the flag":           {reply: verification(claims{"expired": true}), want: ginmachine.ErrExpired},
		"expired by the time":           {reply: verification(claims{"expiration": int64(946684799999)}), want: ginmachine.ErrExpired},
		"expired in 1970":               {reply: verification(claims{"expiration": 0}), want: ginmachine.ErrExpired},
		"a user":                        {reply: verification(claims{"subject": "user_1"}), want: ginmachine.ErrNotMachineToken},
		"an empty machine ID":           {reply: verification(claims{"subject": "mch_"}), want: ginmachine.ErrNotMachineToken},
		"scopes only in custom claims": {
			reply: verification(claims{"scopes": absent, "claims": claims{"scopes": "mch_api", "aud": "mch_api"}}),
			want:  ginmachine.ErrWrongAudience,
		},
		"no word on revocation":        {reply: verification(claims{"revoked": absent}), want: ginmachine.ErrUnavailable},
		"revoked is null":              {reply: verification(claims{"revoked": nil}), want: ginmachine.ErrUnavailable},
		"no word on expiry":            {reply: verification(claims{"expiration": absent}), want: ginmachine.ErrUnavailable},
		"expiration is text":           {reply: verification(claims{"expiration": "soon"}), want: ginmachine.ErrUnavailable},
		"another kind of object":       {reply: verification(claims{"object": "api_key"}), want: ginmachine.ErrUnavailable},
		"an oversized reply":           {reply: verification(claims{"claims": strings.Repeat("x", 1<<20)}), want: ginmachine.ErrUnavailable},
		"an empty object":              {reply: answer(200, "{}"), want: ginmachine.ErrUnavailable},
		"a page":                       {reply: answer(200, "<p>"+token), want: ginmachine.ErrUnavailable},
		"Clerk's 404":                  {reply: clerkError(404, "resource_not_found"), want: ginmachine.ErrUnknownToken},
		"Clerk's 400":                  {reply: clerkError(400, "bad_request"), want: ginmachine.ErrUnknownToken},
		"a code that echoes the token": {reply: clerkError(400, token), want: ginmachine.ErrUnknownToken},
		"someone else's 404":           {reply: answer(404, token), want: ginmachine.ErrUnavailable},
		"a 404 without a code":         {reply: answer(404, `{"errors":[{"message":"no route"}]}`), want: ginmachine.ErrUnavailable},
		"someone else's 400":           {reply: answer(400, token), want: ginmachine.ErrUnavailable},
		"our key is rejected":          {reply: answer(401, "ak_HUSH"), want: ginmachine.ErrUnavailable},
		"429":                          {reply: answer(429, ""), want: ginmachine.ErrUnavailable},
		"500":                          {reply: answer(500, token), want: ginmachine.ErrUnavailable},
		"a redirect":                   {reply: answer(307, "", "Location", "/elsewhere"), want: ginmachine.ErrUnavailable},
		"a time-out":                   {reply: hang, want: ginmachine.ErrUnavailable},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				cfg := clerk.config()
				cfg.SecretKey, cfg.MachineSecretKey, cfg.Audience = "", "ak_HUSH", "mch_api"
				clerk.fail(tc.reply)
				clerk.verifies.Store(0)
				if d := timed(func() { wantCode(t, newAuth(t, cfg), token, tc.want) }); d > 5*time.Second {
					t.Errorf("took %s", d)
				}
				wantCalls(t, clerk.verifies.Load(), 1)
				rig.WantNoText(t, clerk.log.String(), "HUSH")
			})
		})
	}
}

func TestAFailedCheckNamesItsCauseAndSaysWhenToRetry(t *testing.T) {
	for name, tc := range map[string]struct {
		reply      fault
		cause      string
		retryAfter string
	}{
		"a wrong host":          {reply: answer(404, "<html>"), cause: "check CLERK_API_URL", retryAfter: "5"},
		"a wrong key":           {reply: answer(401, ""), cause: "CLERK_SECRET_KEY (SecretKey) was rejected", retryAfter: "5"},
		"a plan's cap":          {reply: clerkError(403, "quota_exceeded"), cause: "the plan's cap", retryAfter: "5"},
		"a server error":        {reply: clerkError(500, "internal"), cause: "answered 500", retryAfter: "5"},
		"a 429 with no wait":    {reply: answer(429, ""), cause: "answered 429", retryAfter: "1"},
		"a 429 with a wait":     {reply: answer(429, "", "Retry-After", "7"), cause: "answered 429", retryAfter: "7"},
		"a page":                {reply: answer(200, "<html>"), cause: "not a JSON object", retryAfter: "5"},
		"a field that is wrong": {reply: verification(claims{"revoked": "no"}), cause: "revoked is not true or false", retryAfter: "5"},
	} {
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		clerk.fail(tc.reply)
		got := send(guards(auth.Require()), "mt_1")
		if got.Code != http.StatusServiceUnavailable || got.Header().Get("Retry-After") != tc.retryAfter || !strings.Contains(clerk.log.String(), tc.cause) {
			t.Errorf("%s: got %d %v, and logged %s", name, got.Code, got.Header(), clerk.log.String())
		}
	}
}

func TestAnOpaqueTokensClaimsHoldOnlyWhatClerksReplyHas(t *testing.T) {
	for name, tc := range map[string]struct {
		token string
		reply claims
		want  claims // beside sub and jti
	}{
		"no scopes, times or custom claims": {token: "mt_1", want: claims{}},
		"times are in seconds": {
			token: "mt_1", reply: claims{"created_at": 1000_000, "expiration": int64(4102444800_000)},
			want: claims{"iat": json.Number("1000"), "exp": json.Number("4102444800")},
		},
		"a custom aud stays":                       {token: "mt_1", reply: claims{"claims": claims{"aud": "a"}}, want: claims{"aud": "a"}},
		"custom claims that are no object":         {token: "mt_1", reply: claims{"claims": "a"}, want: claims{"claims": "a"}},
		"an API key has no fields of OAuth tokens": {token: "ak_1", reply: claims{"object": "api_key", "act": "a", "aud": "a"}, want: claims{}},
	} {
		clerk, reply := newFlakyClerk(), claims{"scopes": nil}
		auth := newAuth(t, clerk.config())
		maps.Copy(reply, tc.reply)
		clerk.fail(verification(reply))
		maps.Copy(tc.want, claims{"sub": cronID, "jti": "mt_1"})
		caller, err := auth.VerifyCaller(t.Context(), tc.token, everyKind...)
		var got claims
		if err != nil || caller.Claims(&got) != nil || !reflect.DeepEqual(got, tc.want) {
			t.Errorf("%s: got %v and %v", name, got, err)
		}
	}
}
