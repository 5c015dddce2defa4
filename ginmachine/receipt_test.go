package ginmachine_test

import (
	"context"
	"net/http"
	"testing"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAnOpaqueTokenIsPaidForOncePerRequest(t *testing.T) {
	clerk := newFlakyClerk()
	auth := newAuth(t, clerk.config())
	var kept *http.Request
	r, inner := gin.New(), gin.New()
	inner.GET("/mounted", auth.Require(), greet)
	r.Use(auth.Require())
	r.GET("/mounted", gin.WrapH(inner))
	r.GET("/new", func(c *gin.Context) { kept = c.Request; greet(c) })
	r.GET("/listed", auth.RequireMachines("mch_a"), greet)
	r.GET("/old", func(c *gin.Context) {
		c.Request = c.Request.WithContext(context.WithValue(c.Request.Context(), someKey{}, 1))
		c.Request.URL.Path = c.Query("to")
		if other := c.Query("as"); other != "" {
			c.Request.Header.Set("Authorization", other)
		}
		r.HandleContext(c)
	})
	token := clerk.OpaqueToken(cronID)
	for _, tc := range []struct {
		path, body string
		calls      int64
	}{
		{path: "/old?to=/new&as=" + clerk.OpaqueToken("mch_b"), body: "mch_b", calls: 2},
		{path: "/old?to=/listed", body: "forbidden", calls: 1},
		{path: "/mounted", body: cronID, calls: 1},
		{path: "/old?to=/new", body: cronID, calls: 1},
	} {
		clerk.verifies.Store(0)
		rig.WantText(t, serve(r, get(tc.path, token)).Body.String(), tc.body)
		wantCalls(t, clerk.verifies.Load(), tc.calls)
	}

	clerk.Revoke(token)
	if got := serve(r, kept); got.Code != http.StatusUnauthorized {
		t.Errorf("a kept request, served again after a revocation, got %d", got.Code)
	}
}

func TestOptionalKeepsNoCallerFromAnEarlierRequest(t *testing.T) {
	issuer := sharedIssuer()
	auth := newAuth(t, issuer.Config())
	for _, token := range []string{issuer.APIKey(apiKey{}), issuer.UserToken()} {
		var kept *http.Request
		send(guards(auth.Accept(everyKind...), func(c *gin.Context) { kept = c.Request }), token)
		reuse := func(c *gin.Context) { c.Request = c.Request.WithContext(kept.Context()) }
		if got := send(guards(reuse, auth.Optional()), token); !got.reached || got.caller != nil {
			t.Errorf("got %d as %s", got.Code, describe(got.caller))
		}
	}
}
