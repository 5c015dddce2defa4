package ginmachine_test

import (
	"errors"
	"net/http"
	"testing"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestTheChallengeAsksForScopesOnlyWhereTheyCanHelp(t *testing.T) {
	issuer := sharedIssuer()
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

func TestRenderingGinsErrorsSendsNoCause(t *testing.T) {
	clerk := newFlakyClerk()
	auth := newAuth(t, clerk.config())
	var entry error
	token := clerk.ForeignToken(cronID)
	got := send(guards(gin.ErrorLogger(), func(c *gin.Context) { c.Next(); entry = c.Errors.Last().Err }, auth.Require()), token)
	rig.WantNoText(t, got.Body.String(), "ins_", "CLERK_")
	if _, ok := entry.(*ginmachine.Refusal); !ok || !errors.Is(entry, ginmachine.ErrUnknownKey) { //nolint:errorlint // the entry itself must be one
		t.Errorf("got the entry %T %[1]v", entry)
	}
	_, err := auth.Verify(t.Context(), token)
	rig.WantText(t, err.Error(), "ins_")
	rig.WantText(t, clerk.log.String(), "claims kid")
}

func TestRefusalsHaveTheirStatusHeaderAndBody(t *testing.T) {
	issuer := sharedIssuer()
	auth, closed := newAuth(t, issuer.Config()), newAuth(t, issuer.Config())
	closed.Close()
	token := "Bearer " + issuer.Token(cronID)
	const invalid = `Bearer realm="machines", error="invalid_token"`
	const forbidden = `Bearer realm="machines", error="insufficient_scope"`

	for name, tc := range map[string]struct {
		guard            gin.HandlerFunc
		headers          []string
		status           int
		code             ginmachine.Code
		challenge, retry string
	}{
		"no token names no error": {guard: auth.Require(), status: 401, code: ginmachine.ErrMissingToken, challenge: `Bearer realm="machines"`},
		"two headers are malformed": {
			guard:     auth.Require(),
			headers:   []string{token, token},
			status:    401,
			code:      ginmachine.ErrMalformedToken,
			challenge: invalid,
		},
		"a bad token is 401, not 403": {
			guard:     auth.RequireMachines("mch_a"),
			headers:   []string{issuer.ExpiredToken(cronID)},
			status:    401,
			code:      ginmachine.ErrExpired,
			challenge: invalid,
		},
		"an unlisted machine is 403": {
			guard:     auth.RequireMachines("mch_a", "mch_cro", "MCH_CRON"),
			headers:   []string{token},
			status:    403,
			code:      ginmachine.ErrForbidden,
			challenge: forbidden,
		},
		"an empty list admits nobody": {
			guard:     auth.RequireMachines(),
			headers:   []string{token},
			status:    403,
			code:      ginmachine.ErrForbidden,
			challenge: forbidden,
		},
		"a closed authenticator fails": {guard: closed.Require(), headers: []string{token}, status: 503, code: ginmachine.ErrUnavailable, retry: "5"},
	} {
		t.Run(name, func(t *testing.T) {
			var recorded error
			got := send(guards(func(c *gin.Context) { c.Next(); recorded = c.Errors.Last() }, tc.guard), tc.headers...)
			if got.Code != tc.status || got.code != tc.code || got.reached || !errors.Is(recorded, tc.code) {
				t.Errorf("got %d %s, handler ran: %v, c.Errors: %v", got.Code, got.Body, got.reached, recorded)
			}
			if h := got.Header(); h.Get("WWW-Authenticate") != tc.challenge || h.Get("Retry-After") != tc.retry {
				t.Errorf("got headers %v", h)
			}
		})
	}
}
