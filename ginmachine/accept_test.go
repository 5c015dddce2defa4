package ginmachine_test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestARuleThatCannotBeServedSaysSoWhenItsRouteIsBuilt(t *testing.T) {
	issuer := sharedIssuer()
	withPEM := ginmachine.Config{PublicKey: issuer.PublicKey()}
	withMachineKey := ginmachine.Config{MachineSecretKey: issuer.AddMachine(machinetest.Machine{}).SecretKey, HTTPClient: issuer.Client()}
	for _, tc := range []struct {
		cfg         ginmachine.Config
		rules       rules
		token, want string
	}{
		{cfg: issuer.Config(), token: issuer.Token(cronID), want: `ERROR msg="ginmachine: Accept has no rule`},
		{
			cfg:   withPEM,
			rules: rules{apiKeys{}},
			token: issuer.APIKey(apiKey{}),
			want:  `ERROR msg="ginmachine: a route accepts API keys, but all will be refused: set CLERK_SECRET_KEY`,
		},
		{cfg: withMachineKey, rules: rules{apiKeys{}}, token: issuer.APIKey(apiKey{}), want: "API keys, but all"},
		{cfg: withMachineKey, rules: rules{oauth{}}, token: issuer.OAuthToken(grant{}), want: "OAuth tokens, but all"},
		{cfg: withMachineKey, rules: rules{users{}}, token: issuer.UserToken(), want: "users, but all"},
		{cfg: withPEM, rules: rules{oauth{}}, token: issuer.OpaqueOAuthToken(grant{}), want: "only as JWTs"},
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

func TestAcceptWarnsOnceOfAPIKeysWithoutATTL(t *testing.T) {
	for ttl, want := range map[time.Duration]int{0: 1, time.Minute: 0} {
		clerk := newFlakyClerk()
		cfg := clerk.config()
		cfg.OpaqueCacheTTL = ttl
		auth := newAuth(t, cfg)
		auth.Accept(ginmachine.Machines{})
		rig.WantNoText(t, clerk.log.String(), "WARN")
		auth.Accept(apiKeys{})
		auth.Accept(apiKeys{})
		if got := strings.Count(clerk.log.String(), "GINMACHINE_OPAQUE_CACHE_TTL"); got != want {
			t.Errorf("TTL %s: got %d warnings", ttl, got)
		}
	}
}

func TestAcceptLogsWhomItAdmits(t *testing.T) {
	var noRows []string
	for want, rules := range map[string]rules{
		`nobody`:                                    nil,
		`any machine token; no OAuth token`:         {ginmachine.Machines{IDs: noRows}, oauth{Clients: []string{}}},
		`any machine token of ["mch_a"]`:            {ginmachine.Machines{IDs: words("mch_a")}},
		`any API key with the scopes ["read"]`:      {apiKeys{Scopes: words("read")}},
		`any session token`:                         {users{AllowNoOrigin: true}},
		`any session token meant for ["https://a"]`: {users{Origins: words("https://a")}},
		`any session token meant for ["no origin"]`: {users{Origins: []string{}, AllowNoOrigin: true}},
		`any session token with one of the roles ["org:a"] with the permissions ["org:b:c"]`: {users{Roles: words("a"), Permissions: words("b:c")}},
	} {
		clerk := newFlakyClerk()
		newAuth(t, clerk.config()).Accept(rules...)
		var line rig.Log
		line.Logger().Info("", "admits", want)
		_, attr, _ := strings.Cut(line.String(), "admits=")
		rig.WantText(t, clerk.log.String(), "admits="+attr)
	}
}

func TestAcceptComplainsOnlyOfARuleThatItsSettingsCannotServe(t *testing.T) {
	issuer := sharedIssuer()
	full := issuer.Config()
	full.OpaqueCacheTTL = time.Minute
	for name, tc := range map[string]struct {
		cfg  ginmachine.Config
		want []string // the levels that are logged for machines, API keys, OAuth tokens and users
	}{
		"the instance's secret key": {cfg: full, want: []string{"", "", "", ""}},
		"a public key":              {cfg: ginmachine.Config{PublicKey: issuer.PublicKey()}, want: []string{"", "ERROR", "WARN", ""}},
		"a machine's secret key":    {cfg: ginmachine.Config{MachineSecretKey: "ak_1"}, want: []string{"", "ERROR", "ERROR", "ERROR"}},
	} {
		for i, rule := range everyKind {
			var log rig.Log
			tc.cfg.Logger = log.Logger()
			newAuth(t, tc.cfg).Accept(rule)
			if got := strings.Join(regexp.MustCompile(`WARN|ERROR`).FindAllString(log.String(), -1), " "); got != tc.want[i] {
				t.Errorf("%s, with %T: got %s", name, rule, log.String())
			}
		}
	}
}
