package ginmachine_test

import (
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestEach401And403LeadsToTheMetadata(t *testing.T) {
	const parameter = `, resource_metadata="https://api/.well-known/oauth-protected-resource/mcp"`
	clerk := newFlakyClerk()
	auth := newAuth(t, clerk.config())
	guard := auth.Accept(apiKeys{Scopes: words("b")}, oauth{Scopes: words("a b"), MetadataURL: "https://api/.well-known/oauth-protected-resource/mcp"})
	for token, want := range map[string]string{
		"":                     ``,
		"junk":                 `, error="invalid_token"`,
		"oat_junk":             `, error="invalid_token"`,
		clerk.Token(cronID):    `, error="invalid_token"`,
		clerk.APIKey(apiKey{}): `, error="insufficient_scope", scope="b"`,
		clerk.OAuthToken(grant{Scopes: words("a")}): `, error="insufficient_scope", scope="a b"`,
	} {
		if got := send(guards(guard), token).Header().Get("WWW-Authenticate"); got != `Bearer realm="machines"`+want+parameter {
			t.Errorf("%.8s: got %s", token, got)
		}
		rig.WantNoText(t, send(guards(auth.Accept(oauth{})), token).Header().Get("WWW-Authenticate"), "resource_metadata")
	}
}

func TestARefusalSpeaksOfTheKindThatWasSent(t *testing.T) {
	issuer := sharedIssuer()
	auth := newAuth(t, issuer.Config())
	revoked := issuer.APIKey(apiKey{})
	issuer.Revoke(revoked)
	for _, tc := range []struct{ token, anyKind, machinesOnly string }{
		{anyKind: "No token provided", machinesOnly: "No machine token provided"},
		{token: "junk", anyKind: "The token is malformed", machinesOnly: "The machine token is malformed"},
		{token: revoked, anyKind: "The API key has been revoked", machinesOnly: "The token is not a machine token"},
		{token: "oat_junk", anyKind: "The OAuth token is unknown", machinesOnly: "The token is not a machine token"},
		{
			token:        issuer.OAuthToken(grant{Lifetime: -time.Hour}),
			anyKind:      "The OAuth token has expired",
			machinesOnly: "The token is not a machine token",
		},
		{
			token:        issuer.SessionToken(session{Claims: claims{"exp": 1}}),
			anyKind:      "The session token has expired",
			machinesOnly: "The token is not a machine token",
		},
		{
			token:        issuer.IDToken(grant{}),
			anyKind:      "This route does not accept this kind of token",
			machinesOnly: "The token is not a machine token",
		},
		{
			token:        issuer.ExpiredToken(cronID),
			anyKind:      "The machine token has expired",
			machinesOnly: "The machine token has expired",
		},
	} {
		rig.WantText(t, send(guards(auth.Accept(everyKind...)), tc.token).Body.String(), `"`+tc.anyKind+`"`)
		rig.WantText(t, send(guards(auth.Require()), tc.token).Body.String(), `"`+tc.machinesOnly+`"`)
	}
}
