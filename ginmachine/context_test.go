package ginmachine_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestNoVerbPrintsTheTokenInARequestsContext(t *testing.T) {
	issuer := sharedIssuer()
	guard := newAuth(t, issuer.Config()).Accept(everyKind...)
	for _, token := range []string{issuer.APIKey(apiKey{}), issuer.OpaqueToken(cronID), issuer.UserToken()} {
		got := send(guards(guard, func(c *gin.Context) {
			ctx := c.Request.Context()
			child, cancel := context.WithCancel(ctx)
			defer cancel()
			type holder struct{ private context.Context }
			for _, value := range []any{ctx, child, context.WithValue(ctx, someKey{}, 1), context.WithoutCancel(ctx), holder{private: ctx}, c.Keys} {
				for _, verb := range words("%v %+v %#v %s %q %x %d %t %p %e %c %U") {
					rig.WantNoText(t, fmt.Sprintf(verb, value), token, fmt.Sprintf("%x", token))
				}
			}
		}), token)
		if !got.reached {
			t.Errorf("got %d", got.Code)
		}
	}
}

func TestAKeptRequestContextNeverGivesAnotherCaller(t *testing.T) {
	issuer := sharedIssuer()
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
	issuer := sharedIssuer()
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
	issuer := sharedIssuer()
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

func TestAnAccessLogSeesTheMachineThatWasTurnedAway(t *testing.T) {
	issuer := sharedIssuer()
	auth := newAuth(t, issuer.Config())
	for token, want := range map[string]string{issuer.Token(cronID): cronID, issuer.ExpiredToken(cronID): ""} {
		var logged string
		got := send(guards(func(c *gin.Context) { c.Next(); logged = ginmachine.MachineID(c) }, auth.RequireMachines("mch_a")), token)
		if logged != want || got.reached {
			t.Errorf("after %d: got %q, want %q", got.Code, logged, want)
		}
	}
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

func TestTheMachineIsFoundFromEveryContext(t *testing.T) {
	issuer := sharedIssuer()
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

func TestWithMachineReachesAHandlerButPassesNoGuard(t *testing.T) {
	auth := newAuth(t, sharedIssuer().Config())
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

func TestAGuardChangesTheOriginalRequestOnlyForAnUpload(t *testing.T) {
	issuer := sharedIssuer()
	r := gin.New()
	r.POST("/", newAuth(t, issuer.Config()).Require())
	for name, tc := range map[string]struct {
		contentType string
		body        io.Reader
		changed     bool
	}{
		"an upload":           {contentType: "multipart/form-data", body: strings.NewReader("x"), changed: true},
		"JSON":                {contentType: "application/json", body: strings.NewReader("{}")},
		"a form with no body": {contentType: "multipart/form-data", body: http.NoBody},
	} {
		req, _ := http.NewRequest(http.MethodPost, "/", tc.body)
		req.Header = http.Header{"Authorization": {issuer.Token(cronID)}, "Content-Type": {tc.contentType}}
		if serve(r, req); (idIn(req.Context()) != "") != tc.changed {
			t.Errorf("%s: its context has the machine %q", name, idIn(req.Context()))
		}
	}
}

func TestWithAPIKeyPanicsOnAKeyThatNoGuardWouldAdmit(t *testing.T) {
	defer func() { rig.WantText(t, fmt.Sprint(recover()), "expired") }()
	machinetest.WithAPIKey(t.Context(), apiKey{Lifetime: -time.Hour})
}
