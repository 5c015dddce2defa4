package ginmachine_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestOptionalRefusesOnlyWhatCouldBeAMachinesToken(t *testing.T) {
	clerk := newFlakyClerk()
	auth := newAuth(t, clerk.config())
	token := clerk.Token(cronID)
	parts := strings.Split(token, ".")

	for name, tc := range map[string]struct {
		headers []string
		machine bool
		code    ginmachine.Code
	}{
		"no header passes":                     {},
		"another scheme passes":                {headers: []string{"Basic dXNlcjpwYXNz"}},
		"junk passes":                          {headers: []string{"Bearer undefined"}},
		"a user's token passes":                {headers: []string{"Bearer " + clerk.UserToken()}},
		"another instance's user passes":       {headers: []string{"Bearer " + otherIssuer().UserToken()}},
		"an API key passes":                    {headers: []string{"Bearer ak_123"}},
		"a machine's JWT is authenticated":     {headers: []string{"Bearer " + token}, machine: true},
		"an opaque token is authenticated":     {headers: []string{clerk.OpaqueToken(cronID)}, machine: true},
		"an expired machine is refused":        {headers: []string{clerk.ExpiredToken(cronID)}, code: ginmachine.ErrExpired},
		"a made-up opaque token is refused":    {headers: []string{"mt_123"}, code: ginmachine.ErrUnknownToken},
		"a padded machine token is refused":    {headers: []string{parts[0] + "." + parts[1] + "==." + parts[2]}, code: ginmachine.ErrMalformedToken},
		"a spaced machine token is refused":    {headers: []string{"Bearer " + parts[0] + ". " + parts[1] + "." + parts[2]}, code: ginmachine.ErrMalformedToken},
		"text after a bare token is refused":   {headers: []string{token + " extra"}, code: ginmachine.ErrMalformedToken},
		"a second header cannot hide a token":  {headers: []string{"Basic x", token}, code: ginmachine.ErrMalformedToken},
		"an oversized token cannot be cleared": {headers: []string{strings.Repeat("x", 16<<10+1)}, code: ginmachine.ErrMalformedToken},
	} {
		t.Run(name, func(t *testing.T) {
			got := send(guards(auth.Optional()), tc.headers...)
			if got.code != tc.code || got.reached != (tc.code == admitted) || (got.machine != nil) != tc.machine {
				t.Errorf("got %d %s, handler ran: %v, machine: %v", got.Code, got.Body, got.reached, got.machine != nil)
			}
		})
	}
	if n := clerk.fetches.Load(); n != 1 {
		t.Errorf("users' tokens caused %d refetches", n-1)
	}
}

func TestStackedGuardsVerifyOnceAndAllApply(t *testing.T) {
	clerk := newFlakyClerk()
	auth := newAuth(t, clerk.config())
	token := clerk.OpaqueToken(cronID)
	if got := send(guards(auth.Optional(), auth.Require(), auth.RequireMachines(cronID)), token); !got.reached || clerk.verifies.Load() != 1 {
		t.Errorf("got %d after %d calls", got.Code, clerk.verifies.Load())
	}
	if got := send(guards(auth.Require(), auth.RequireMachines("mch_a")), token); got.code != ginmachine.ErrForbidden {
		t.Errorf("got %d %s", got.Code, got.Body)
	}
}

func TestWriteRefusalCannotLetARequestThrough(t *testing.T) {
	cfg := sharedIssuer().Config()
	for body, write := range map[string]func(*gin.Context, *ginmachine.Refusal){
		"No machine token provided": func(c *gin.Context, r *ginmachine.Refusal) { c.String(r.Status(), r.Message()) },
		"":                          func(c *gin.Context, _ *ginmachine.Refusal) { c.Next() },
	} {
		cfg.WriteRefusal = write
		got := send(guards(newAuth(t, cfg).Require()))
		if got.reached || got.Code != http.StatusUnauthorized || got.Body.String() != body || got.Header().Get("WWW-Authenticate") == "" {
			t.Errorf("got %d %q %v, handler ran: %v", got.Code, got.Body, got.Header(), got.reached)
		}
	}
}

func TestRequireFuncDecidesOnEveryRequest(t *testing.T) {
	clerk := newFlakyClerk()
	auth := newAuth(t, clerk.config())
	token := clerk.Token(cronID)
	var allowed bool
	var failure error
	asked := 0
	guard := auth.RequireFunc(func(ctx context.Context, m *ginmachine.Machine) (bool, error) {
		if asked++; m.ID() != cronID || idIn(ctx) != cronID {
			t.Errorf("asked about %s", m.ID())
		}
		return allowed, failure
	})
	for _, tc := range []struct {
		token   string
		allowed bool
		failure error
		want    ginmachine.Code
	}{
		{token: token, allowed: true, want: admitted},
		{token: token, allowed: false, want: ginmachine.ErrForbidden},
		{token: token, allowed: true, failure: errors.New("the database is down"), want: ginmachine.ErrUnavailable},
		{token: clerk.ExpiredToken(cronID), allowed: true, want: ginmachine.ErrExpired},
	} {
		allowed, failure = tc.allowed, tc.failure
		got := send(guards(gin.ErrorLogger(), guard), tc.token)
		if got.reached != (tc.want == admitted) || !strings.Contains(got.Body.String(), string(tc.want)) {
			t.Errorf("got %d %s, want %q", got.Code, got.Body, tc.want)
		}
		rig.WantNoText(t, got.Body.String(), "database")
	}
	if rig.WantText(t, clerk.log.String(), "the database is down"); asked != 3 {
		t.Errorf("asked %d times", asked)
	}
}

func TestAnUnlistedMachineCostsOneCallInTenSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		guard, token := guards(newAuth(t, clerk.config()).RequireMachines("mch_a")), clerk.OpaqueToken(cronID)
		for range 100 {
			if got := send(guard, token); got.code != ginmachine.ErrForbidden {
				t.Fatalf("got %d %s", got.Code, got.Body)
			}
			sleep(100 * time.Millisecond)
		}
		wantCalls(t, clerk.verifies.Load(), 1)
		rig.WantText(t, clerk.log.String(), `the route \"/\" does not list \"mch_cron\"`)
		send(guard, token)
		wantCalls(t, clerk.verifies.Load(), 2)
	})
}

func TestRequireMachinesAdmitsEachListedMachineInAnyOrder(t *testing.T) {
	issuer := sharedIssuer()
	ids := words("mch_c mch_a mch_d mch_b")
	guard := guards(newAuth(t, issuer.Config()).RequireMachines(ids...))
	for _, id := range ids {
		if got := send(guard, issuer.OpaqueToken(id)); !got.reached {
			t.Errorf("%s: got %d", id, got.Code)
		}
	}
	if ids[0] != "mch_c" {
		t.Errorf("the caller's list was changed to %q", ids)
	}
}

func TestStackedGuardsVerifyOnceAndEachApplyTheirOwnRules(t *testing.T) {
	clerk := newFlakyClerk()
	auth := newAuth(t, clerk.config())
	key := clerk.APIKey(apiKey{Scopes: words("read")})
	got := send(guards(auth.Optional(), auth.Accept(apiKeys{}), auth.Accept(apiKeys{Scopes: words("write")})), key)
	if got.Code != http.StatusForbidden || clerk.verifies.Load() != 1 {
		t.Errorf("got %d after %d calls", got.Code, clerk.verifies.Load())
	}
	if got := send(guards(auth.Require()), clerk.Token(cronID)); describe(got.caller) != "m2m_token mch_cron  []" {
		t.Errorf("behind Require, CallerFrom gave %s", describe(got.caller))
	}
}

func TestAGuardCanBeCalledFromAMiddlewareThatChecksMore(t *testing.T) {
	issuer := sharedIssuer()
	guard := newAuth(t, issuer.Config()).Require()
	got := send(guards(func(c *gin.Context) { guard(c); c.AbortWithStatus(http.StatusTeapot) }), issuer.Token(cronID))
	if got.reached || got.Code != http.StatusTeapot {
		t.Errorf("got %d, handler ran: %v", got.Code, got.reached)
	}
}

func TestWhatAGuardFoundOutlastsAMiddlewareThatDropsTheTokenAndTheContext(t *testing.T) {
	issuer := sharedIssuer()
	auth, other := newAuth(t, issuer.Config()), newAuth(t, otherIssuer().Config())
	drop := func(c *gin.Context) {
		c.Request = c.Request.Clone(context.Background())
		c.Request.Header.Del("Authorization")
	}
	for _, second := range guards(auth.Require(), other.Optional()) {
		if got := send(guards(auth.Require(), drop, second), issuer.Token(cronID)); got.machine == nil {
			t.Errorf("got %d and no machine", got.Code)
		}
	}
}

func TestRequireFuncWithoutAFunctionFailsAtStartUp(t *testing.T) {
	defer func() { rig.WantText(t, fmt.Sprint(recover()), "needs a function") }()
	newAuth(t, sharedIssuer().Config()).RequireFunc(nil)
}

func TestASecondGuardCopiesTheRequestOnlyToRestoreItsContext(t *testing.T) {
	issuer := sharedIssuer()
	guard := newAuth(t, issuer.Config()).Require()
	send(guards(guard, func(c *gin.Context) {
		first := c.Request
		if guard(c); c.Request != first {
			t.Error("the request was copied for nothing")
		}
		c.Request = first.WithContext(context.Background())
		if guard(c); idIn(c.Request.Context()) != cronID {
			t.Error("the new context has no machine")
		}
	}), issuer.Token(cronID))
}
