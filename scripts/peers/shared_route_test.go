package peers

import (
	"net/http"
	"net/http/httptest"
	"testing"

	clerkhttp "github.com/clerk/clerk-sdk-go/v2/http"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

func impostors(issuer *machinetest.Issuer, user machinetest.Session) map[string]string {
	pending := user
	pending.Pending = true
	return map[string]string{
		"an OAuth token":     issuer.OAuthToken(machinetest.Grant{}),
		"an ID token":        issuer.IDToken(machinetest.Grant{}),
		"a template's token": issuer.TemplateToken(user),
		"a pending session":  issuer.SessionToken(pending),
	}
}

func statusFor(h http.Handler, token string) int {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, requestWith(token))
	return w.Code
}

func TestOurGuardTakesNoOtherTokenForAPermittedUsers(t *testing.T) {
	i := newInstance(t)
	r := i.router(t, permissionGuards[0])
	for name, token := range impostors(i.Issuer, machinetest.Session{Origin: appOrigin, Permissions: []string{neededPermission}}) {
		if got := statusFor(r, token); got < http.StatusUnauthorized {
			t.Errorf("%s: got %d", name, got)
		}
	}
}

// This is why the docs advise against the SDK's middleware.
func TestClerksSessionMiddlewareAloneTakesOtherTokensForAUsers(t *testing.T) {
	issuer := machinetest.New()
	alone := clerkhttp.RequireHeaderAuthorization(clerkhttp.JSONWebKey(issuer.PublicKey()))(http.NotFoundHandler())
	tokens := impostors(issuer, machinetest.Session{})
	tokens["a machine's JWT"] = issuer.Token("mch_a")
	for name, token := range tokens {
		if got := statusFor(alone, token); got != http.StatusNotFound {
			t.Errorf("%s: got %d: the SDK has changed, and the docs should too", name, got)
		}
	}
}
