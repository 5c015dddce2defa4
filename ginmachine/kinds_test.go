package ginmachine_test

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

type sample struct {
	name, token string
	kind        ginmachine.Kind // "" if no guard may take it
	posing      bool            // it is a JWT with a machine's subject, and no machine's
}

func samples(issuer *machinetest.Issuer) []sample {
	return []sample{
		{name: "a machine's JWT", token: issuer.Token(cronID), kind: ginmachine.KindMachine},
		{name: "a machine dressed as a user", token: issuer.TokenWithClaims(cronID, claims{"sid": "sess_1", "Sub": "user_1"}), kind: ginmachine.KindMachine},
		{name: "an opaque token", token: issuer.OpaqueToken(cronID), kind: ginmachine.KindMachine},
		{name: "an API key", token: issuer.APIKey(apiKey{Subject: cronID}), kind: ginmachine.KindAPIKey},
		{name: "an OAuth JWT", token: issuer.OAuthToken(grant{}), kind: ginmachine.KindOAuth},
		{name: "a machine's OAuth JWT", token: issuer.OAuthToken(grant{Subject: cronID}), kind: ginmachine.KindOAuth, posing: true},
		{name: "an opaque OAuth token", token: issuer.OpaqueOAuthToken(grant{Subject: cronID}), kind: ginmachine.KindOAuth},
		{name: "a session", token: issuer.UserToken(), kind: ginmachine.KindUser},
		{name: "a machine's session", token: issuer.SessionToken(session{Subject: cronID}), posing: true},
		{name: "a user's machine token", token: issuer.TokenWithClaims("user_1", claims{"sid": "sess_1"})},
		{name: "an ID token", token: issuer.IDToken(grant{})},
		{name: "a template's token", token: issuer.TemplateToken(session{})},
		{name: "a machine's template token", token: issuer.TemplateToken(session{Subject: cronID}), posing: true},
	}
}

type namedGuard struct {
	name   string
	handle gin.HandlerFunc
	kinds  []ginmachine.Kind
}

func (g namedGuard) finds(s sample) bool { return slices.Contains(g.kinds, s.kind) }

func (g namedGuard) passes(s sample) bool { return g.finds(s) || (g.name == "Optional" && !s.posing) }

func everyGuard(auth *ginmachine.Authenticator) []namedGuard {
	kinds := []ginmachine.Kind{ginmachine.KindMachine, ginmachine.KindAPIKey, ginmachine.KindOAuth, ginmachine.KindUser}
	all := []namedGuard{
		{"Require", auth.Require(), kinds[:1]},
		{"RequireMachines", auth.RequireMachines(cronID), kinds[:1]},
		{"Optional", auth.Optional(), kinds[:1]},
		{"a nil rule", auth.Accept(nil, (*apiKeys)(nil)), nil},
	}
	for subset := range 1 << len(kinds) {
		var chosen rules
		var named []ginmachine.Kind
		for i, kind := range kinds {
			if subset&(1<<i) != 0 {
				chosen = append(chosen, everyKind[i])
				named = append(named, kind)
			}
		}
		all = append(all, namedGuard{fmt.Sprint("Accept", named), auth.Accept(chosen...), named})
	}
	return all
}

// mounted reaches a guard as a router within a router does, with only the request's context.
func mounted(guard gin.HandlerFunc) gin.HandlerFunc {
	return func(c *gin.Context) {
		c.Keys = nil
		guard(c)
	}
}

func TestEveryKindAgainstEveryGuardAndPairOfGuards(t *testing.T) {
	clerk := newFlakyClerk()
	cold, cached := clerk.config(), clerk.config()
	cold.CacheBytes = -1
	cached.OpaqueCacheTTL = time.Hour
	for name, cfg := range map[string]ginmachine.Config{"cold": cold, "cached": cached} {
		auth := newAuth(t, cfg)
		all := everyGuard(auth)
		for _, s := range samples(clerk.Issuer) {
			t.Run(name+"/"+s.name, func(t *testing.T) {
				send(guards(auth.Accept(everyKind...)), s.token) // which fills any cache
				for _, first := range all {
					calls := clerk.verifies.Load() + clerk.fetches.Load()
					wantVerdict(t, s, send(guards(first.handle), s.token), first)
					if !first.finds(s) && clerk.verifies.Load()+clerk.fetches.Load() != calls {
						t.Errorf("%s called Clerk", first.name)
					}
					for _, second := range all {
						wantVerdict(t, s, send(guards(first.handle, second.handle), s.token), first, second)
						wantVerdict(t, s, send(guards(first.handle, mounted(second.handle)), s.token), first, second)
					}
				}
				if _, err := auth.Verify(t.Context(), s.token); (err == nil) != (s.kind == ginmachine.KindMachine) {
					t.Errorf("Verify gave %v", err)
				}
			})
		}
	}
}

func wantVerdict(t *testing.T, s sample, got reply, chain ...namedGuard) {
	t.Helper()
	var names []string
	status, kind := http.StatusOK, ginmachine.Kind("")
	for _, g := range chain {
		names = append(names, g.name)
		if !g.passes(s) {
			status = http.StatusUnauthorized
		}
		if g.finds(s) {
			kind = s.kind
		}
	}
	if got.Code != status || got.reached != (status == http.StatusOK) {
		t.Fatalf("%s: got %d, want %d", names, got.Code, status)
	}
	var found ginmachine.Kind
	if got.caller != nil {
		found = got.caller.Kind()
	}
	if got.reached && (found != kind || (got.machine != nil) != (kind == ginmachine.KindMachine)) {
		t.Fatalf("%s: the handler found %s, want the kind %q", names, describe(got.caller), kind)
	}
}

func TestOptionalKeepsNoCallerFromAnEarlierRequest(t *testing.T) {
	issuer := machinetest.New()
	auth := newAuth(t, issuer.Config())
	for _, token := range []string{issuer.APIKey(apiKey{}), issuer.UserToken()} {
		var kept *http.Request
		send(guards(auth.Accept(everyKind...), func(c *gin.Context) { kept = c.Request }), token)
		reuse := func(c *gin.Context) { c.Request = c.Request.WithContext(kept.Context()) }
		if got := send(guards(reuse, auth.Optional()), token); !got.reached || got.caller != nil {
			t.Errorf("got %d as %s", got.Code, describe(got.caller))
		}
	}
}

func TestARefusalSpeaksOfTheKindThatWasSent(t *testing.T) {
	issuer := machinetest.New()
	auth := newAuth(t, issuer.Config())
	revoked := issuer.APIKey(apiKey{})
	issuer.Revoke(revoked)
	for _, tc := range []struct{ token, anyKind, machinesOnly string }{
		{"", "No token provided", "No machine token provided"},
		{"junk", "The token is malformed", "The machine token is malformed"},
		{revoked, "The API key has been revoked", "The token is not a machine token"},
		{"oat_junk", "The OAuth token is unknown", "The token is not a machine token"},
		{issuer.OAuthToken(grant{Lifetime: -time.Hour}), "The OAuth token has expired", "The token is not a machine token"},
		{issuer.SessionToken(session{Claims: claims{"exp": 1}}), "The session token has expired", "The token is not a machine token"},
		{issuer.IDToken(grant{}), "This route does not accept this kind of token", "The token is not a machine token"},
		{issuer.ExpiredToken(cronID), "The machine token has expired", "The machine token has expired"},
	} {
		rig.WantText(t, send(guards(auth.Accept(everyKind...)), tc.token).Body.String(), `"`+tc.anyKind+`"`)
		rig.WantText(t, send(guards(auth.Require()), tc.token).Body.String(), `"`+tc.machinesOnly+`"`)
	}
}

func TestASessionGoesByTheIssuerAndLeewayButNotTheAudience(t *testing.T) {
	issuer := machinetest.New()
	cfg := issuer.Config()
	cfg.Issuer, cfg.Audience, cfg.Leeway = machinetest.URL, "mch_api", time.Minute
	auth := newAuth(t, cfg)
	for want, more := range map[ginmachine.Code]claims{
		admitted:                  {"exp": time.Now().Unix() - 30},
		ginmachine.ErrWrongIssuer: {"iss": "https://other"},
	} {
		if _, err := auth.VerifyCaller(t.Context(), issuer.SessionToken(session{Claims: more}), users{}); codeOf(err) != want {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestACookieIsNoToken(t *testing.T) {
	issuer := machinetest.New()
	withCookie := func(c *gin.Context) { c.Request.Header.Set("Cookie", "__session="+issuer.UserToken()) }
	if got := send(guards(withCookie, newAuth(t, issuer.Config()).Accept(users{}))); got.code != ginmachine.ErrMissingToken {
		t.Errorf("got %d %s", got.Code, got.Body)
	}
}

func TestAUsersSessionAndOrganizationAreInTheClaims(t *testing.T) {
	user := session{Subject: "user_1", Claims: claims{"sid": "sess_1", "ſid": "sess_2", "o": claims{"id": "org_1"}}}
	caller, _ := ginmachine.CallerFrom(machinetest.WithUser(t.Context(), user))
	var got struct {
		Sid string
		O   struct{ ID string }
	}
	if err := caller.Claims(&got); err != nil || fmt.Sprint(describe(caller), got) != "session_token user_1  []{sess_1 {org_1}}" {
		t.Errorf("got %s, %+v and %v", describe(caller), got, err)
	}
}

func TestAcceptLogsWhomItAdmits(t *testing.T) {
	clerk := newFlakyClerk()
	auth := newAuth(t, clerk.config())
	var noRows []string
	auth.Accept(ginmachine.Machines{IDs: noRows}, oauth{Clients: []string{}}, users{Origins: words("https://a")}, apiKeys{Scopes: words("read")})
	rig.WantText(t, clerk.log.String(), "any machine token;", "no OAuth token;", `any session token meant for [\"https://a\"]`, `any API key with the scopes [\"read\"]`)
}
