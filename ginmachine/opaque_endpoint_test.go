package ginmachine_test

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestAFailingEndpointHoldsUpOnlyItsOwnKind(t *testing.T) {
	t.Parallel()
	for how, failure := range map[string]fault{
		"a plan's cap":  clerkError(403, "quota_exceeded"),
		"a rotated key": clerkError(401, "authentication_invalid"),
		"a long wait":   answer(503, "", "Retry-After", "30"),
		"a hang":        hang,
	} {
		for name, from := range spreads {
			inBubble(t, how+" and "+name, func(t *testing.T) {
				clerk := newLimitedClerk()
				cfg := clerk.config()
				cfg.OpaqueCacheTTL = 5 * time.Second
				shop := newShop(t, cfg)
				keys := make([]string, 150)
				inParallel(len(keys), func(i int) {
					keys[i] = clerk.goodKey()
					shop.knock(from(i), keys[i])
				})
				clerk.breakAt(failure, keysEndpoint)
				crowd := newCrowd(30 * time.Second)
				for i, key := range keys {
					crowd.every(time.Duration(i)*time.Millisecond, time.Second, func() { shop.knock(from(i), key) })
				}
				crowd.every(0, 20*time.Millisecond, func() { shop.knock(from(200+randomNow(100)), clerk.goodKey()) })
				var fresh tally
				crowd.every(0, 200*time.Millisecond, func() { fresh.add(shop.knock(from(500), clerk.OpaqueToken(cronID))) })
				crowd.Wait()
				fresh.wantAtMost(t, 1)
			})
		}
	}
}

func TestWaitersHonourARetryAfterThatComesWhileTheyWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newDoor(t)
		var first atomic.Bool
		d.fail(func(r *http.Request) (*http.Response, error) {
			if time.Sleep(time.Second); !first.Swap(true) {
				return answer(429, "", "Retry-After", "30")(r)
			}
			time.Sleep(time.Second)
			return d.Client().Transport.RoundTrip(r)
		})
		inParallel(100, func(i int) { d.knock(oneAddress(i), d.OpaqueToken(cronID)) })
		wantCalls(t, d.verifies.Load(), 20)
	})
}

func TestRetryAfterIsHonouredAndPassedOn(t *testing.T) {
	for _, header := range []string{"30", "Sat, 01 Jan 2000 00:00:30 GMT"} {
		synctest.Test(t, func(t *testing.T) {
			clerk := newFlakyClerk()
			auth := newAuth(t, clerk.config())
			token := clerk.OpaqueToken(cronID)
			wantCode(t, auth, token, admitted)
			clerk.fail(answer(429, "", "Retry-After", header))
			for _, want := range []string{"30", "20", "10"} {
				if got := send(guards(auth.Require()), token); got.Code != http.StatusServiceUnavailable || got.Header().Get("Retry-After") != want {
					t.Errorf("got %d %v, want Retry-After %s", got.Code, got.Header(), want)
				}
				clerk.restore()
				sleep(10 * time.Second)
			}
			wantCalls(t, clerk.verifies.Load(), 2)
			wantCode(t, auth, token, admitted)
		})
	}
}

func TestRequestsDuringAPauseUseUpNoAllowance(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		guard := guards(newAuth(t, clerk.config()).Require())
		clerk.fail(answer(503, "", "Retry-After", "30"))
		for i := range 100 {
			if got := send(guard, fmt.Sprint("mt_", i)).Header().Get("Retry-After"); got != "30" {
				t.Fatalf("request %d got Retry-After %q", i, got)
			}
		}
		wantCalls(t, clerk.verifies.Load(), 1)
	})
}
