package ginmachine_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestConcurrentChecksShareACallThatNoCallerSpoils(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		token := clerk.OpaqueToken(cronID)
		clerk.slow(2 * time.Second)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := auth.Verify(ctx, token); codeOf(err) != ginmachine.ErrUnavailable {
			t.Errorf("got %v", err)
		}
		inParallel(100, func(int) { wantCode(t, auth, token, admitted) })
		wantCalls(t, clerk.verifies.Load(), 1)
	})
}

// stalledContext holds up a request when it looks at its context. A request for
// an opaque token does that after it has read the cache, and before it joins a check.
type stalledContext struct {
	context.Context
	stall time.Duration
}

func (c stalledContext) Err() error {
	time.Sleep(c.stall)
	return nil
}

func TestARequestThatJustMissesACheckUsesItsAnswer(t *testing.T) {
	for name, tc := range map[string]struct {
		reply fault
		want  ginmachine.Code
	}{
		"an approval": {reply: verification(nil), want: admitted},
		"a refusal":   {reply: verification(claims{"revoked": true}), want: ginmachine.ErrRevoked},
	} {
		inBubble(t, name, func(t *testing.T) {
			clerk := newFlakyClerk()
			auth := newAuth(t, clerk.config())
			clerk.fail(tc.reply)
			inParallel(2, func(i int) {
				ctx := stalledContext{Context: t.Context(), stall: time.Duration(1+i) * time.Second}
				if _, err := auth.Verify(ctx, "mt_1"); codeOf(err) != tc.want {
					t.Errorf("got %v", err)
				}
			})
			wantCalls(t, clerk.verifies.Load(), 1)
		})
	}
}

func TestARoutesRefusalIsReusedButNeverAdmits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		token := clerk.OpaqueOAuthToken(grant{ClientID: "app", Scopes: words("read")})
		want := func(rule oauth, code ginmachine.Code, calls int64) {
			t.Helper()
			if _, err := auth.VerifyCaller(t.Context(), token, rule); codeOf(err) != code {
				t.Errorf("got %v, want %q", err, code)
			}
			wantCalls(t, clerk.verifies.Load(), calls)
		}
		want(oauth{Scopes: words("write")}, ginmachine.ErrForbidden, 1)
		want(oauth{Clients: words("other")}, ginmachine.ErrForbidden, 1)
		want(oauth{Audience: "https://api"}, ginmachine.ErrWrongAudience, 1)
		want(oauth{}, admitted, 2)
		sleep(10 * time.Second)
		want(oauth{Scopes: words("write")}, ginmachine.ErrForbidden, 3)

		clerk.Revoke(token)
		strict, lax := auth.Accept(oauth{Scopes: words("write")}), auth.Accept(oauth{})
		got := send(guards(func(c *gin.Context) { strict(c); lax(c) }), token)
		rig.WantText(t, got.Body.String(), "revoked")
		want(oauth{}, ginmachine.ErrRevoked, 4)
	})
}

func TestATokenThatClerkComesToAcceptPassesAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		auth, token := newAuth(t, clerk.config()), clerk.OpaqueToken(cronID)
		clerk.fail(clerkError(404, "resource_not_found"))
		wantCode(t, auth, token, ginmachine.ErrUnknownToken)
		clerk.fail(unreachable)
		sleep(10 * time.Second)
		wantCode(t, auth, token, ginmachine.ErrUnknownToken) // an outage takes back no refusal
		clerk.restore()
		sleep(10 * time.Second)
		wantCode(t, auth, token, admitted)
		wantCode(t, auth, token, admitted)
	})
}

func TestARequestThatIsAlreadyCancelledCostsNoCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if _, err := newAuth(t, clerk.config()).Verify(ctx, clerk.OpaqueToken(cronID)); codeOf(err) != ginmachine.ErrUnavailable {
			t.Errorf("got %v", err)
		}
		synctest.Wait()
		wantCalls(t, clerk.verifies.Load(), 0)
	})
}

func TestATokenWhoseEntryLeavesTheCacheDuringARequestIsCheckedAsANewOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		clerk.fail(verification(nil))
		wantCode(t, auth, "mt_1", admitted)
		if _, err := auth.Verify(stalledContext{Context: t.Context(), stall: 2 * time.Hour}, "mt_1"); err != nil {
			t.Error(err)
		}
		wantCalls(t, clerk.verifies.Load(), 2)
	})
}
