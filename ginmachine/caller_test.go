package ginmachine_test

import (
	"log/slog"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestOrgIDIsOnlyWhatClerkVouchesFor(t *testing.T) {
	clerk := newFlakyClerk()
	auth := newAuth(t, clerk.config())
	posing := claims{"v": 2, "o": claims{"id": "org_acme"}, "org_id": "org_acme", "sid": "sess_1"}
	for name, tc := range map[string]struct {
		token string
		reply fault
		want  string
	}{
		"a member's session":               {token: clerk.SessionToken(session{OrgID: "org_acme"}), want: "org_acme"},
		"a session with no organization":   {token: clerk.UserToken()},
		"an organization's API key":        {token: clerk.APIKey(apiKey{Subject: "org_acme"}), want: "org_acme"},
		"a user's API key with its claims": {token: clerk.APIKey(apiKey{Claims: posing})},
		"a machine's JWT with its claims":  {token: clerk.TokenWithClaims(cronID, posing)},
		"a machine's opaque token":         {token: "mt_1", reply: verification(claims{"claims": posing})},
		"an OAuth JWT":                     {token: clerk.OAuthToken(grant{Subject: "org_acme"})},
		"an opaque OAuth token":            {token: clerk.OpaqueOAuthToken(grant{Subject: "org_acme"})},
	} {
		if clerk.restore(); tc.reply != nil {
			clerk.fail(tc.reply)
		}
		caller, err := auth.VerifyCaller(t.Context(), tc.token, everyKind...)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if caller.OrgID() != tc.want {
			t.Errorf("%s: got %q, want %q", name, caller.OrgID(), tc.want)
		}
	}
}

func TestACallerLogsWhoItIsAndNoSecretOrCustomClaim(t *testing.T) {
	issuer := sharedIssuer()
	auth := newAuth(t, issuer.Config())
	custom := claims{"plan": "HUSH"}
	for token, want := range map[string]string{
		issuer.TokenWithClaims(cronID, custom): `{"kind":"m2m_token","subject":"mch_cron"`,
		issuer.OpaqueToken(cronID):             `{"kind":"m2m_token","subject":"mch_cron"`,
		issuer.SessionToken(session{Subject: "user_1", OrgID: "org_1", Claims: custom}): `{"kind":"session_token","subject":"user_1","orgId":"org_1"`,
		issuer.APIKey(apiKey{Subject: "org_1", Claims: custom}):                         `{"kind":"api_key","subject":"org_1","orgId":"org_1"`,
		issuer.OAuthToken(grant{Subject: "user_1", ClientID: "app"}):                    `{"kind":"oauth_token","subject":"user_1","clientId":"app"`,
		issuer.OpaqueOAuthToken(grant{Subject: "user_1", ClientID: "app"}):              `{"kind":"oauth_token","subject":"user_1","clientId":"app"`,
	} {
		caller, err := auth.VerifyCaller(t.Context(), token, everyKind...)
		if err != nil || caller.TokenID() == "" {
			t.Fatalf("%s: got no token ID, and the error %v", want, err)
		}
		var log rig.Log
		slog.New(slog.NewJSONHandler(&log, nil)).Info("", "caller", caller)
		rig.WantText(t, log.String(), `"caller":`+want+`,"tokenId":"`+caller.TokenID()+`"}`)
		rig.WantNoText(t, log.String(), token, "HUSH")
	}
}

func TestANilCallerLogsAsNothing(t *testing.T) {
	var log rig.Log
	log.Logger().Info("refused", "caller", ginmachine.Outcome{}.Caller)
	rig.WantText(t, log.String(), "msg=refused\n")
}

func TestAnImpersonatedSessionPassesAsItsUser(t *testing.T) {
	issuer := sharedIssuer()
	token := issuer.SessionToken(session{Subject: "user_1", Claims: claims{"act": claims{"sub": "user_support"}}})
	caller, err := newAuth(t, issuer.Config()).VerifyCaller(t.Context(), token, users{})
	var got struct{ Act struct{ Sub string } }
	if err != nil || caller.Claims(&got) != nil || caller.Subject() != "user_1" || got.Act.Sub != "user_support" {
		t.Errorf("got %s, %+v and %v", describe(caller), got, err)
	}
}
