package peers

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/clerk/clerk-sdk-go/v2"
	clerkhttp "github.com/clerk/clerk-sdk-go/v2/http"
	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// usersNeed asks a permission of users. Other kinds of caller have met their own rules.
func usersNeed(permission string, opts ...clerkhttp.AuthorizationOption) gin.HandlerFunc {
	sessions := clerkhttp.WithHeaderAuthorization(opts...)
	return func(c *gin.Context) {
		caller, known := ginmachine.CallerFrom(c)
		if known && caller.Kind() != ginmachine.KindUser {
			return
		}
		permitted := false
		sessions(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			claims, ok := clerk.SessionClaimsFromContext(r.Context())
			permitted = known && ok && claims.HasPermission(permission)
			c.Request = r
		})).ServeHTTP(c.Writer, c.Request)
		if !permitted {
			c.AbortWithStatus(http.StatusForbidden)
		}
	}
}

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

func TestTheSDKsPermissionsWorkBehindOurGuard(t *testing.T) {
	issuer := machinetest.New()
	auth := newAuth(t, issuer.Config())
	publicKey := issuer.PublicKey()
	r := gin.New()
	r.Use(auth.Accept(ginmachine.Users{}, ginmachine.Machines{}), usersNeed("org:orders:read", clerkhttp.JSONWebKey(publicKey)))
	r.GET("/", func(c *gin.Context) {
		if _, known := ginmachine.CallerFrom(c); known {
			c.Status(http.StatusNoContent)
		}
	})

	reader := machinetest.Session{Claims: map[string]any{"fea": "o:orders", "o": map[string]any{"id": "org_1", "per": "read", "fpm": "1"}}}
	for name, tc := range map[string]struct {
		token string
		want  int
	}{
		"a user with the permission": {issuer.SessionToken(reader), http.StatusNoContent},
		"a user without it":          {issuer.UserToken(), http.StatusForbidden},
		"a machine":                  {issuer.OpaqueToken("mch_a"), http.StatusNoContent},
	} {
		if got := statusFor(r, tc.token); got != tc.want {
			t.Errorf("%s: got %d", name, got)
		}
	}
	for name, token := range impostors(issuer, reader) {
		if got := statusFor(r, token); got < http.StatusUnauthorized {
			t.Errorf("%s: got %d", name, got)
		}
	}
}

// This is why our guard goes first.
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
