package ginmachine_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

type someKey struct{}

func idIn(ctx context.Context) string {
	if m, ok := ginmachine.FromContext(ctx); ok {
		return m.ID()
	}
	return ""
}

func get(path, token string) *http.Request {
	req := httptest.NewRequest(http.MethodGet, path, nil)
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	return req
}

func serve(h http.Handler, req *http.Request) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, req)
	return w
}

func TestAKeptRequestContextNeverGivesAnotherCaller(t *testing.T) {
	issuer := machinetest.New()
	auth := newAuth(t, issuer.Config())
	for want, token := range map[string]string{cronID: issuer.Token(cronID), "": ""} {
		var kept context.Context
		c, r := gin.CreateTestContext(httptest.NewRecorder())
		r.GET("/", func(c *gin.Context) {
			c.Request = c.Request.WithContext(context.WithValue(c, someKey{}, 1))
		}, auth.Optional(), func(c *gin.Context) {
			if kept == nil {
				kept = context.WithoutCancel(c.Request.Context())
			}
		})
		// One c serves both requests, as Gin's pool has it do.
		for _, token := range []string{token, issuer.Token("mch_other")} {
			c.Request = get("/", token)
			r.HandleContext(c)
			if got := idIn(kept); got != want {
				t.Errorf("got %q, want %q", got, want)
			}
		}
	}
}

func TestAContextDerivedFromCWorksInAMountedRouterAndACopyForGood(t *testing.T) {
	issuer := machinetest.New()
	auth := newAuth(t, issuer.Config())
	for _, fallback := range []bool{false, true} {
		var copies []context.Context
		inner, outer := gin.New(), gin.New()
		inner.ContextWithFallback, outer.ContextWithFallback = fallback, fallback
		inner.GET("/", func(c *gin.Context) {
			c.String(http.StatusOK, idIn(context.WithValue(c, someKey{}, 1)))
			copies = append(copies, context.WithoutCancel(c.Copy()))
		})
		outer.GET("/", auth.Require(), gin.WrapH(inner))
		for _, id := range []string{"mch_a", "mch_b"} {
			if got := serve(outer, get("/", issuer.Token(id))).Body.String(); got != id || idIn(copies[0]) != "mch_a" {
				t.Errorf("fallback %v: got %q for %s, and %q from the first copy", fallback, got, id, idIn(copies[0]))
			}
		}
	}
}

func TestAnUploadLeavesNoTempFile(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	issuer := machinetest.New()
	auth := newAuth(t, issuer.Config())
	r := gin.New()
	r.MaxMultipartMemory = 16
	r.POST("/", auth.Optional(), auth.Optional(), func(c *gin.Context) {
		_, err := c.FormFile("file")
		if files, _ := os.ReadDir(dir); err != nil || len(files) == 0 || idIn(c.Request.Context()) != c.Query("id") {
			t.Errorf("in the handler: %d files, machine %q, error %v", len(files), idIn(c.Request.Context()), err)
		}
	})
	server := httptest.NewServer(r)
	for id, token := range map[string]string{cronID: issuer.Token(cronID), "": ""} {
		var body bytes.Buffer
		form := multipart.NewWriter(&body)
		file, _ := form.CreateFormFile("file", "big")
		if _, err := file.Write(make([]byte, 4096)); errors.Join(err, form.Close()) != nil {
			t.Fatal("cannot write the form")
		}
		req, _ := http.NewRequest(http.MethodPost, server.URL+"?id="+id, &body)
		req.Header.Set("Authorization", token)
		req.Header.Set("Content-Type", strings.Replace(form.FormDataContentType(), "multi", "Multi", 1))
		resp, err := server.Client().Do(req)
		if err != nil {
			t.Fatal(err)
		}
		resp.Body.Close()
	}
	server.Close() // waits for net/http's own clean-up
	if files, _ := os.ReadDir(dir); len(files) != 0 {
		t.Errorf("%d files are left", len(files))
	}
}

func TestAGuardCanBeCalledFromAMiddlewareThatChecksMore(t *testing.T) {
	issuer := machinetest.New()
	guard := newAuth(t, issuer.Config()).Require()
	got := send(guards(func(c *gin.Context) { guard(c); c.AbortWithStatus(http.StatusTeapot) }), issuer.Token(cronID))
	if got.reached || got.Code != http.StatusTeapot {
		t.Errorf("got %d, handler ran: %v", got.Code, got.reached)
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

func TestAnAccessLogSeesTheMachineThatWasTurnedAway(t *testing.T) {
	issuer := machinetest.New()
	auth := newAuth(t, issuer.Config())
	for token, want := range map[string]string{issuer.Token(cronID): cronID, issuer.ExpiredToken(cronID): ""} {
		var logged string
		got := send(guards(func(c *gin.Context) { c.Next(); logged = ginmachine.MachineID(c) }, auth.RequireMachines("mch_a")), token)
		if logged != want || got.reached {
			t.Errorf("after %d: got %q, want %q", got.Code, logged, want)
		}
	}
}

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
		{"/old?to=/new&as=" + clerk.OpaqueToken("mch_b"), "mch_b", 2},
		{"/old?to=/listed", "forbidden", 1},
		{"/mounted", cronID, 1},
		{"/old?to=/new", cronID, 1},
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

func TestWhatAGuardFoundOutlastsAMiddlewareThatDropsTheTokenAndTheContext(t *testing.T) {
	issuer := machinetest.New()
	auth, other := newAuth(t, issuer.Config()), newAuth(t, machinetest.New().Config())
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
	newAuth(t, machinetest.New().Config()).RequireFunc(nil)
}

func TestASecondGuardCopiesTheRequestOnlyToRestoreItsContext(t *testing.T) {
	issuer := machinetest.New()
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

// It takes the race detector to see this fail.
func TestLookingForTheMachineDoesNotRaceWithSet(t *testing.T) {
	c, _ := gin.CreateTestContext(httptest.NewRecorder())
	inParallel(2, func(i int) {
		if i == 0 {
			c.Set(someKey{}, 1)
		} else if id := ginmachine.MachineID(c); id != "" {
			t.Errorf("got %q", id)
		}
	})
}
