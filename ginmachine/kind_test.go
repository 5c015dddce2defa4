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
		{name: "Require", handle: auth.Require(), kinds: kinds[:1]},
		{name: "RequireMachines", handle: auth.RequireMachines(cronID), kinds: kinds[:1]},
		{name: "Optional", handle: auth.Optional(), kinds: kinds[:1]},
		{name: "a nil rule", handle: auth.Accept(nil, (*apiKeys)(nil))},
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
		all = append(all, namedGuard{name: fmt.Sprint("Accept", named), handle: auth.Accept(chosen...), kinds: named})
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
	t.Parallel()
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
