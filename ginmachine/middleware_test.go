package ginmachine_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestRefusalsHaveTheirStatusHeaderAndBody(t *testing.T) {
	issuer := machinetest.New()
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
		"no token names no error":      {auth.Require(), nil, 401, ginmachine.ErrMissingToken, `Bearer realm="machines"`, ""},
		"two headers are malformed":    {auth.Require(), []string{token, token}, 401, ginmachine.ErrMalformedToken, invalid, ""},
		"a bad token is 401, not 403":  {auth.RequireMachines("mch_a"), []string{issuer.ExpiredToken(cronID)}, 401, ginmachine.ErrExpired, invalid, ""},
		"an unlisted machine is 403":   {auth.RequireMachines("mch_a", "mch_cro", "MCH_CRON"), []string{token}, 403, ginmachine.ErrForbidden, forbidden, ""},
		"an empty list admits nobody":  {auth.RequireMachines(), []string{token}, 403, ginmachine.ErrForbidden, forbidden, ""},
		"a closed authenticator fails": {closed.Require(), []string{token}, 503, ginmachine.ErrUnavailable, "", "5"},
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

func TestTheUsualSpellingOfBearerIsReadLikeAnyOther(t *testing.T) {
	issuer := machinetest.New()
	guard := guards(newAuth(t, issuer.Config()).Require())
	edges := []string{"", " ", "\t", "\n", " \t", "é"}
	for _, token := range []string{"", issuer.Token(cronID)} {
		for _, before := range edges {
			for _, after := range edges {
				rest := " " + before + token + after
				if got, want := send(guard, "Bearer"+rest), send(guard, "bearer"+rest); got.code != want.code {
					t.Errorf("between %q and %q: got %q, want %q", before, after, got.code, want.code)
				}
			}
		}
	}
}

func TestOptional(t *testing.T) {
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
		"another instance's user passes":       {headers: []string{"Bearer " + machinetest.New().UserToken()}},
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

func TestTheMachineIsFoundFromEveryContext(t *testing.T) {
	issuer := machinetest.New()
	auth := newAuth(t, issuer.Config())
	type key struct{}
	want := func(where string, ctx context.Context) {
		if m, ok := ginmachine.FromContext(ctx); !ok || m.ID() != cronID {
			t.Errorf("no machine in %s", where)
		}
	}
	inner := gin.New()
	inner.GET("/", func(c *gin.Context) { want("a mounted router", c) })

	got := send(guards(
		func(c *gin.Context) {
			if _, ok := ginmachine.FromContext(c); ok || ginmachine.MachineID(c) != "" || ginmachine.MachineID(nil) != "" {
				t.Error("a machine before authentication")
			}
			c.Request = c.Request.WithContext(context.WithValue(c.Request.Context(), key{}, "kept"))
		},
		auth.Require(),
		gin.WrapH(inner),
		func(c *gin.Context) {
			want("the gin context", c)
			want("a copy", c.Copy())
			want("the request's context", c.Request.Context())
			want("a child of the request's context", context.WithoutCancel(c.Request.Context()))
			if c.Request.Context().Value(key{}) != "kept" {
				t.Error("an earlier value was lost")
			}
			c.Request = c.Request.WithContext(context.WithValue(c, key{}, "swapped"))
			want("the gin context after a swap", c)
			want("a child of the gin context", c.Request.Context())
		},
	), issuer.Token(cronID))
	if !got.reached {
		t.Fatalf("got %d %s", got.Code, got.Body)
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

func TestTwoAuthenticatorsShareNothing(t *testing.T) {
	first, second := machinetest.New(), machinetest.New()
	a, b := newAuth(t, first.Config()), newAuth(t, second.Config())
	for _, token := range []string{first.Token(cronID), first.OpaqueToken(cronID)} {
		wantCode(t, a, token, admitted)
		if got := send(guards(a.Require(), b.Require()), token); got.reached || got.Code != http.StatusUnauthorized {
			t.Errorf("the second authenticator trusted the first: %d", got.Code)
		}
	}
	a.Close()
	wantCode(t, b, second.Token(cronID), admitted)
}

func TestWriteRefusalCannotLetARequestThrough(t *testing.T) {
	cfg := machinetest.New().Config()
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

func TestTheHookSeesEachOutcomeOnce(t *testing.T) {
	issuer := machinetest.New()
	var seen []string
	cfg := issuer.Config()
	cfg.OnOutcome = func(_ context.Context, o ginmachine.Outcome) {
		var id, code string
		if o.Machine != nil {
			id = o.Machine.ID()
		}
		if o.Refusal != nil {
			code = string(o.Refusal.Code())
		}
		seen = append(seen, id+"/"+code)
	}
	auth := newAuth(t, cfg)
	token := issuer.Token(cronID)

	send(guards(auth.Require()), token)
	send(guards(auth.RequireMachines("mch_a")), token)
	send(guards(auth.Optional()))
	wantCode(t, auth, "junk", ginmachine.ErrMalformedToken)
	if _, err := auth.AuthenticateRequest(httptest.NewRequest(http.MethodGet, "/", nil)); !errors.Is(err, ginmachine.ErrMissingToken) {
		t.Errorf("got %v", err)
	}

	want := []string{"mch_cron/", "mch_cron/forbidden", "/", "/malformed_token", "/missing_token"}
	if !slices.Equal(seen, want) {
		t.Errorf("got %q, want %q", seen, want)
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
		{token, true, nil, admitted},
		{token, false, nil, ginmachine.ErrForbidden},
		{token, true, errors.New("the database is down"), ginmachine.ErrUnavailable},
		{clerk.ExpiredToken(cronID), true, nil, ginmachine.ErrExpired},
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

func TestWithMachineReachesAHandlerButPassesNoGuard(t *testing.T) {
	auth := newAuth(t, machinetest.New().Config())
	ctx := machinetest.WithMachine(t.Context(), cronID, claims{"team": "billing", "scopes": "a b", "sub": "mch_other"})
	var got struct{ Team, Sub string }
	if m, ok := ginmachine.FromContext(ctx); !ok || m.Claims(&got) != nil || got.Team != "billing" || got.Sub != cronID || len(m.Scopes()) != 2 {
		t.Errorf("got %+v", got)
	}
	r := gin.New()
	r.GET("/open", greet).GET("/required", auth.Require(), greet).GET("/optional", auth.Optional(), greet)
	for path, want := range map[string]string{"/open": cronID, "/required": "missing_token", "/optional": `hello, ""`} {
		rig.WantText(t, serve(r, get(path, "").WithContext(ctx)).Body.String(), want)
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
	issuer := machinetest.New()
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
