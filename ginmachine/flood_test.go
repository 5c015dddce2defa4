package ginmachine_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
)

// door is a guarded route in front of a Clerk that takes 50 ms.
type door struct {
	*flakyClerk
	auth   *ginmachine.Authenticator
	router *gin.Engine
	junk   atomic.Int64
}

func newDoor(t *testing.T) *door {
	d := &door{flakyClerk: newFlakyClerk(), router: gin.New()}
	d.auth = newAuth(t, d.config())
	d.router.GET("/", d.auth.Require())
	d.slow(50 * time.Millisecond)
	return d
}

// caller is where a request comes from, and what its X-Forwarded-For says.
type caller struct{ peer, forwarded string }

func address(i int) string { return fmt.Sprintf("10.0.%d.%d:1", i/256, i%256) }

func (d *door) knock(from caller, token string) int { return knock(d.router, from, token) }

func knock(router *gin.Engine, from caller, token string) int {
	req := get("/", token)
	req.RemoteAddr = from.peer
	req.Header.Set("X-Forwarded-For", from.forwarded)
	return serve(router, req).Code
}

func (d *door) madeUp() string { return fmt.Sprint("mt_junk", d.junk.Add(1)) }

// wantAllPass sends n new genuine tokens at once.
func (d *door) wantAllPass(t *testing.T, n int, from func(int) caller) {
	t.Helper()
	var refused atomic.Int64
	inParallel(n, func(i int) {
		if d.knock(from(i), d.OpaqueToken(cronID)) != http.StatusOK {
			refused.Add(1)
		}
	})
	if refused.Load() > 0 {
		t.Errorf("%d of %d genuine tokens were refused", refused.Load(), n)
	}
}

func oneAddress(int) caller      { return caller{peer: "192.0.2.1:1"} }
func manyAddresses(i int) caller { return caller{peer: address(i)} }

func TestJunkFromOneAddressCostsAnotherNothing(t *testing.T) {
	for name, tc := range map[string]struct {
		stranger func(int) caller
		genuine  caller
		answer   fault // Clerk's, to junk
	}{
		"a plain stranger":        {stranger: func(i int) caller { return caller{peer: fmt.Sprint("203.0.113.9:", i)} }, genuine: oneAddress(0)},
		"one who forges a header": {stranger: func(i int) caller { return caller{"203.0.113.9:1", fmt.Sprint("192.0.2.", i%250)} }, genuine: oneAddress(0)},
		"one with an IPv6 subnet": {stranger: func(i int) caller { return caller{peer: fmt.Sprintf("[2001:db8::%x]:1", i)} }, genuine: caller{peer: "[2001:db8:1::1]:1"}},
		"both behind a proxy":     {stranger: func(int) caller { return caller{"10.0.0.1:1", "203.0.113.9"} }, genuine: caller{"10.0.0.1:1", "192.0.2.1"}},
		"junk that trips Clerk":   {stranger: func(int) caller { return caller{peer: "203.0.113.9:1"} }, genuine: oneAddress(0), answer: answer(500, "")},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				d := newDoor(t)
				if tc.answer != nil {
					d.fail(func(r *http.Request) (*http.Response, error) {
						copied, _ := r.GetBody()
						if body, _ := io.ReadAll(copied); strings.Contains(string(body), "junk") {
							return tc.answer(r)
						}
						return d.Client().Transport.RoundTrip(r)
					})
				}
				var flood sync.WaitGroup
				for second := range 60 {
					for i := range map[bool]int{true: 2500, false: 4}[second == 0] {
						flood.Go(func() { d.knock(tc.stranger(second*4+i), d.madeUp()) })
					}
					synctest.Wait()
					if second%10 == 0 { // a dead token of its own does not spoil a caller's share
						d.knock(tc.genuine, "mt_dead")
					}
					d.wantAllPass(t, 5, func(int) caller { return tc.genuine })
					sleep(900 * time.Millisecond)
				}
				flood.Wait()
			})
		})
	}
}

func TestJunkFromManyAddressesCostsAtMostSixtyCalls(t *testing.T) {
	for _, gap := range []time.Duration{0, 5 * time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			d := newDoor(t)
			inParallel(2000, func(i int) {
				time.Sleep(time.Duration(i) * gap)
				d.knock(manyAddresses(i), d.madeUp())
			})
			if n := d.verifies.Load(); n > 60 {
				t.Errorf("the flood cost %d calls", n)
			}
		})
	}
}

func TestAnOutageCostsFewCallsAndNoneOfTheAllowance(t *testing.T) {
	for name, outage := range map[string]fault{"503": answer(503, ""), "no route": unreachable, "a hang": hang, "a wrong URL": answer(404, "<html>")} {
		for spread, from := range map[string]func(int) caller{"one address": oneAddress, "many": manyAddresses} {
			t.Run(name+" from "+spread, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					d := newDoor(t)
					d.fail(outage)
					inParallel(1000, func(i int) {
						time.Sleep(time.Duration(i) * 10 * time.Millisecond)
						if got := d.knock(from(i%20), d.OpaqueToken(cronID)); got != http.StatusServiceUnavailable {
							t.Errorf("got %d", got)
						}
					})
					if n := d.verifies.Load(); n > 60 {
						t.Errorf("10 s of outage cost %d calls", n)
					}
					d.mend()
					sleep(2 * time.Second)
					d.wantAllPass(t, 100, from)
					for range 15 {
						if got := d.knock(from(0), d.madeUp()); got != http.StatusUnauthorized {
							t.Fatalf("junk got %d: the outage used its allowance", got)
						}
					}
				})
			})
		}
	}
}

func TestAThousandGenuineTokensAtOnceAllPassAndSpendNothing(t *testing.T) {
	for _, from := range []func(int) caller{oneAddress, manyAddresses} {
		synctest.Test(t, func(t *testing.T) {
			d := newDoor(t)
			d.slow(200 * time.Millisecond)
			d.wantAllPass(t, 1000, from)
			d.wantAllPass(t, 100, from)
		})
	}
}

func TestWaitersAreLimitedInNumberAndInTime(t *testing.T) {
	for held, from := range map[int64]func(int) caller{20 + 1000: oneAddress, 40 + 2000: manyAddresses} {
		synctest.Test(t, func(t *testing.T) {
			d := newDoor(t)
			d.fail(hang)
			var waited atomic.Int64
			took := timed(func() {
				inParallel(2500, func(i int) {
					if timed(func() { d.knock(from(i), d.madeUp()) }) > 0 {
						waited.Add(1)
					}
				})
			})
			if waited.Load() != held || took > 5*time.Second {
				t.Errorf("%d requests were held, for up to %s; want %d", waited.Load(), took, held)
			}
		})
	}
}

func TestAKnownTokenThatIsRefusedLosesItsFreePass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newDoor(t)
		tokens := make([]string, 200)
		for i := range tokens {
			tokens[i] = d.OpaqueToken(cronID)
			wantCode(t, d.auth, tokens[i], admitted)
			d.Revoke(tokens[i])
			wantCode(t, d.auth, tokens[i], ginmachine.ErrRevoked)
		}
		sleep(11 * time.Second)
		d.verifies.Store(0)
		inParallel(len(tokens), func(i int) { d.knock(oneAddress(i), tokens[i]) })
		if n := d.verifies.Load(); n > 40 {
			t.Errorf("dead tokens cost %d calls", n)
		}
	})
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
