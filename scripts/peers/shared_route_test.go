package peers

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/clerk/clerk-sdk-go/v2"
	clerkhttp "github.com/clerk/clerk-sdk-go/v2/http"
	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// usersUnlessMachine runs Clerk's session middleware where no machine was found.
func usersUnlessMachine(opts ...clerkhttp.AuthorizationOption) gin.HandlerFunc {
	sessions := clerkhttp.WithHeaderAuthorization(opts...)
	return func(c *gin.Context) {
		if ginmachine.MachineID(c) != "" {
			return
		}
		user := false
		sessions(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			claims, ok := clerk.SessionClaimsFromContext(r.Context())
			user = ok && strings.HasPrefix(claims.Subject, "user_")
			c.Request = r
		})).ServeHTTP(c.Writer, c.Request)
		if !user {
			c.AbortWithStatus(http.StatusUnauthorized)
		}
	}
}

func feed(c *gin.Context) {
	if ginmachine.MachineID(c) != "" {
		c.Writer.Header().Add("Caller", "machine")
	}
	if _, ok := clerk.SessionClaimsFromContext(c.Request.Context()); ok {
		c.Writer.Header().Add("Caller", "user")
	}
}

func TestOnASharedRouteNeitherPassesForTheOther(t *testing.T) {
	issuer := machinetest.New()
	auth := newAuth(t, issuer.Config())
	publicKey := issuer.PublicKey()
	r := gin.New()
	r.GET("/feed", auth.Optional(), usersUnlessMachine(clerkhttp.JSONWebKey(publicKey)), feed)

	for name, tc := range map[string]struct{ token, caller string }{
		"a user":                         {issuer.UserToken(), "user"},
		"a machine":                      {issuer.Token("mch_a"), "machine"},
		"a machine with an opaque token": {issuer.OpaqueToken("mch_a"), "machine"},
		"a machine dressed as a user":    {issuer.TokenWithClaims("mch_a", map[string]any{"sid": "sess_1", "Sub": "user_1", "ſub": "user_1"}), "machine"},
		"nobody":                         {},
		"an expired machine":             {token: issuer.ExpiredToken("mch_a")},
		"another instance's machine":     {token: issuer.ForeignToken("mch_a")},
		"another instance's user":        {token: machinetest.New().UserToken()},
		"neither machine nor user":       {token: issuer.Token("org_1")},
	} {
		req, w := httptest.NewRequest(http.MethodGet, "/feed", nil), httptest.NewRecorder()
		req.Header.Set("Authorization", "Bearer "+tc.token)
		r.ServeHTTP(w, req)
		if got := strings.Join(w.Header()["Caller"], "+"); got != tc.caller || (w.Code == http.StatusUnauthorized) != (tc.caller == "") {
			t.Errorf("%s: got %d as %q", name, w.Code, got)
		}
	}
}

// This is why the recipe looks for a machine first.
func TestClerksSessionMiddlewareAloneTakesAMachineForAUser(t *testing.T) {
	issuer := machinetest.New()
	req, w := httptest.NewRequest(http.MethodGet, "/", nil), httptest.NewRecorder()
	req.Header.Set("Authorization", "Bearer "+issuer.Token("mch_a"))
	clerkhttp.RequireHeaderAuthorization(clerkhttp.JSONWebKey(issuer.PublicKey()))(http.NotFoundHandler()).ServeHTTP(w, req)
	if w.Code != http.StatusNotFound {
		t.Errorf("got %d: the SDK has changed, and the docs should too", w.Code)
	}
}
