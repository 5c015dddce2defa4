package ginmachine_test

import (
	"net/http"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

func TestTheChallengeAsksForScopesOnlyWhereTheyCanHelp(t *testing.T) {
	issuer := machinetest.New()
	auth := newAuth(t, issuer.Config())
	token := issuer.OAuthToken(grant{ClientID: "app"})
	for name, tc := range map[string]struct {
		token string
		rules rules
		want  string // after the realm
	}{
		"not for an unlisted client": {token: token, rules: rules{oauth{Clients: words("other"), Scopes: words("read")}}},
		"not for a pending session":  {token: issuer.SessionToken(session{Pending: true}), rules: rules{users{}}},
		"the metadata is still named": {
			token: token, rules: rules{oauth{Clients: words("other"), MetadataURL: "https://api/meta"}},
			want: `, resource_metadata="https://api/meta"`,
		},
		"where a second rule would take the client with a scope": {
			token: token, rules: rules{oauth{Clients: words("other")}, oauth{Scopes: words("read")}},
			want: `, error="insufficient_scope", scope="read"`,
		},
	} {
		got := send(guards(auth.Accept(tc.rules...)), tc.token)
		if challenge := got.Header().Get("WWW-Authenticate"); got.Code != http.StatusForbidden || challenge != `Bearer realm="machines"`+tc.want {
			t.Errorf("%s: got %d with %s", name, got.Code, challenge)
		}
	}
}
