package machinecli

import (
	"net/http"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/local"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestTokenMintsWithTheMachinesKey(t *testing.T) {
	issuerURL := listenFor(t, sharedIssuer())
	api := start(t, "serve", "LOCAL_ISSUER_URL="+issuerURL).url()
	for line, prefix := range map[string]string{"token": "ey", "token -opaque": "mt_"} {
		token := strings.TrimSpace(start(t, line, "CLERK_API_URL="+issuerURL, "CLERK_MACHINE_SECRET_KEY="+local.Guest.SecretKey).exit(0))
		if _, machine := call(t, http.MethodGet, api+"/whoami", token); machine != local.Guest.ID || !strings.HasPrefix(token, prefix) {
			t.Errorf("%s: got %.4s… for %s", line, token, machine)
		}
	}
}

func TestTheLocalIssuerGivesEveryKindOfTokenToAServiceOfOnesOwn(t *testing.T) {
	issuer := start(t, "issuer")
	pasted := issuer.exported()
	rig.WantText(t, strings.Join(pasted, " "), "CLERK_API_URL="+issuer.url(), "CLERK_SECRET_KEY="+local.SecretKey)
	auth, err := ginmachine.New(t.Context(), ginmachine.Config{APIURL: issuer.url(), SecretKey: local.SecretKey})
	if err != nil {
		t.Fatal(err)
	}
	defer auth.Close()

	oauth := ginmachine.OAuthTokens{Scopes: []string{"a", "b"}, Audience: "https://api"}
	for _, tc := range []struct {
		flags  string
		rule   ginmachine.Rule
		prefix string
		org    string
	}{
		{flags: "", rule: ginmachine.Machines{IDs: []string{local.Scheduler.ID}}, prefix: "ey"},
		{flags: "-opaque -subject mch_b", rule: ginmachine.Machines{IDs: []string{"mch_b"}}, prefix: "mt_"},
		{flags: "-kind user -audience https://app", rule: ginmachine.Users{Origins: []string{"https://app"}}, prefix: "ey"},
		{
			flags:  "-kind user -org org_acme -role org:admin -permission org:orders:read -permission orders:write,bills:read",
			rule:   ginmachine.Users{Roles: []string{"org:admin"}, Permissions: []string{"org:orders:read", "org:orders:write", "org:bills:read"}},
			prefix: "ey", org: "org_acme",
		},
		{flags: "-kind api-key -subject org_acme -scope a -scope b,c", rule: ginmachine.APIKeys{Scopes: []string{"a", "b", "c"}}, prefix: "ak_", org: "org_acme"},
		{flags: "-kind oauth -scope a,b -audience https://api", rule: oauth, prefix: "ey"},
		{flags: "-kind oauth -opaque -scope a,b -audience https://api", rule: oauth, prefix: "oat_"},
	} {
		token := strings.TrimSpace(start(t, "token "+tc.flags, pasted...).exit(0))
		caller, err := auth.VerifyCaller(t.Context(), token, tc.rule)
		if err != nil || !strings.HasPrefix(token, tc.prefix) || caller.OrgID() != tc.org {
			t.Errorf("%s: got %.4s…, %v and %v", tc.flags, token, caller, err)
		}
	}
}

func TestTokenSaysWhyItCannotGiveOne(t *testing.T) {
	rig.WantText(t, start(t, "token -kind robot").exit(2), "-kind is machine")
	rig.WantText(t, start(t, "token -kind user").exit(1), "set LOCAL_ISSUER_URL")
	rig.WantText(t, start(t, "token").exit(1), "CLERK_MACHINE_SECRET_KEY")
	rig.WantText(t, start(t, "token -kind user", "LOCAL_ISSUER_URL="+listenFor(t, http.NotFoundHandler())).exit(1), "check that the local issuer is running")
}
