package ginmachine_test

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
)

func TestWhileClerkFailsSomeCallsNoMoreRequestsAreRefused(t *testing.T) {
	t.Parallel()
	for name, from := range spreads {
		for _, age := range []string{"known", "new"} {
			inBubble(t, age+" keys from "+name, func(t *testing.T) {
				clerk := newLimitedClerk()
				shop, keys := newShop(t, clerk.config()), make([]string, 100)
				inParallel(len(keys), func(i int) {
					keys[i] = clerk.goodKey()
					shop.knock(from(i), keys[i])
				})
				clerk.breakAt(clerk.failing(0.3, answer(500, ""), 1), keysEndpoint)

				crowd := newCrowd(20 * time.Second)
				var all tally
				for i, key := range keys { // 50 requests a second in all
					crowd.every(time.Duration(i)*20*time.Millisecond, 2*time.Second, func() {
						token := key
						if age == "new" {
							token = clerk.goodKey()
						}
						all.add(shop.knock(from(i), token))
					})
				}
				crowd.Wait()
				all.wantAtMost(t, 35)
				if refused := int(all.refused.Load()); refused != clerk.failed {
					t.Errorf("%d requests were refused, where Clerk failed %d calls", refused, clerk.failed)
				}
			})
		}
	}
}

// sendJunk has a stranger send a new made-up key twice a second, and waits until that has drained the allowance.
func sendJunk(shop *shop, crowd *crowd) {
	crowd.every(0, 500*time.Millisecond, func() { shop.knock(sender{peer: "203.0.113.9:1"}, fmt.Sprint("ak_", time.Now().UnixNano())) })
	sleep(30 * time.Second)
}

func TestKeysThatClerkWronglyRefusesPassAgainWhateverJunkArrives(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		refusal  fault
		wrongFor time.Duration
	}{
		"refused once as unknown": {refusal: clerkError(404, "resource_not_found")},
		"refused once as revoked": {refusal: verification(claims{"object": "api_key", "revoked": true})},
		"refused for a minute":    {refusal: clerkError(404, "resource_not_found"), wrongFor: time.Minute},
	} {
		inBubble(t, name, func(t *testing.T) {
			clerk := newLimitedClerk()
			shop, crowd, keys := newShop(t, clerk.config()), newCrowd(2*time.Minute), make([]string, 10)
			wantAll := func(status int) {
				inParallel(len(keys), func(i int) {
					if got := shop.knock(manyAddresses(i), keys[i]); got != status {
						t.Errorf("got %d, want %d", got, status)
					}
				})
			}
			for i := range keys {
				keys[i] = clerk.goodKey()
			}
			wantAll(http.StatusOK)
			sendJunk(shop, crowd)

			clerk.breakAt(tc.refusal, keysEndpoint)
			for began := time.Now(); time.Since(began) <= tc.wrongFor; sleep(time.Second) {
				wantAll(http.StatusUnauthorized)
			}
			clerk.breakAt(nil)
			wantAll(http.StatusUnauthorized) // until Clerk is asked again
			sleep(11 * time.Second)
			wantAll(http.StatusOK)
			crowd.Wait()
		})
	}
}

func TestUnderJunkARevokedKeyIsAskedAboutFourMoreTimesAndOneThatWasNeverValidNoMore(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		clerk := newLimitedClerk()
		shop, crowd := newShop(t, clerk.config()), newCrowd(5*time.Minute)
		revoked, neverValid := clerk.goodKey(), clerk.revokedKey()
		shop.knock(oneAddress(0), revoked)
		clerk.Revoke(revoked)
		sendJunk(shop, crowd)
		for _, key := range []string{revoked, neverValid} {
			crowd.every(0, time.Second, func() {
				if got := shop.knock(oneAddress(0), key); got != http.StatusUnauthorized {
					t.Errorf("got %d", got)
				}
			})
		}
		crowd.Wait()

		var got []int // in seconds since the first refusal
		for _, at := range clerk.paid[revoked][1:] {
			got = append(got, int(at.Sub(clerk.paid[revoked][1]).Seconds()))
		}
		if fmt.Sprint(got) != "[0 11 31 71 151]" {
			t.Errorf("the revoked key was asked about at %v", got)
		}
		wantCalls(t, int64(len(clerk.paid[neverValid])), 1)
	})
}

func TestAFloodOfMixedKindsCostsFewCallsAndLocksOutNobodyKnown(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		clerk.slow(50 * time.Millisecond)
		known := []string{clerk.APIKey(apiKey{}), clerk.OpaqueOAuthToken(grant{}), clerk.OpaqueToken(cronID)}
		wantAll := func(tokens ...string) {
			for _, token := range tokens {
				if _, err := auth.VerifyCaller(t.Context(), token, everyKind...); err != nil {
					t.Errorf("%.4s: %v", token, err)
				}
			}
		}
		wantAll(known...)
		r := gin.New()
		r.GET("/", auth.Accept(everyKind...))
		inParallel(2000, func(i int) {
			req := get("/", fmt.Sprint(words("ak_ oat_ mt_")[i%3], "junk", i))
			req.RemoteAddr = address(i)
			serve(r, req)
		})
		if calls := clerk.verifies.Load() - 3; calls > 60 {
			t.Errorf("the flood cost %d calls", calls)
		}
		wantAll(append(known, clerk.OAuthToken(grant{}), clerk.Token(cronID))...)
	})
}

func TestRevokedKeysShutOutNoNewOne(t *testing.T) {
	t.Parallel()
	for name, from := range spreads {
		inBubble(t, name, func(t *testing.T) {
			clerk := newLimitedClerk()
			shop, crowd := newShop(t, clerk.config()), newCrowd(5*time.Minute)
			for i := range 100 {
				key := clerk.revokedKey()
				crowd.every(time.Duration(i)*20*time.Millisecond, 2*time.Second, func() {
					if shop.knock(from(i), key) == http.StatusOK {
						t.Error("a revoked key passed")
					}
				})
			}
			var fresh tally
			crowd.every(2*time.Minute, 300*time.Millisecond, func() { fresh.add(shop.knock(from(500), clerk.goodKey())) })
			crowd.Wait()
			fresh.wantAtMost(t, 1)
			if junk := clerk.verifies.Load() - fresh.sent.Load(); junk > 40+300 {
				t.Errorf("the revoked keys cost %d calls", junk)
			}
		})
	}
}

func TestKeysThatLackAScopeShutOutNoMachine(t *testing.T) {
	t.Parallel()
	for name, from := range spreads {
		inBubble(t, name, func(t *testing.T) {
			clerk := newLimitedClerk()
			shop, crowd := newShop(t, clerk.config()), newCrowd(time.Minute)
			for range 30 {
				key := clerk.APIKey(apiKey{})
				crowd.every(0, 100*time.Millisecond, func() {
					if got := shop.knock(from(1), key); got != http.StatusForbidden && !t.Failed() {
						t.Errorf("got %d", got)
					}
				})
			}
			var fresh tally
			crowd.every(0, 200*time.Millisecond, func() { fresh.add(shop.knock(from(2), clerk.OpaqueToken(cronID))) })
			crowd.Wait()
			fresh.wantAtMost(t, 1)
			wantCalls(t, clerk.verifies.Load()-fresh.sent.Load(), 30*6)
		})
	}
}

func TestAKnownTokenOutlastsAnOutageWithinAFlood(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		clerk := newLimitedClerk()
		shop, crowd, key := newShop(t, clerk.config()), newCrowd(20*time.Second), clerk.goodKey()
		shop.knock(oneAddress(0), key)
		crowd.every(0, 10*time.Millisecond, func() { shop.knock(manyAddresses(randomNow(1000)), fmt.Sprint("ak_", time.Now().UnixNano())) })
		sleep(5 * time.Second)
		clerk.breakAt(unreachable, keysEndpoint)
		during := shop.knock(oneAddress(0), key)
		clerk.breakAt(nil)
		sleep(2 * time.Second)
		if after := shop.knock(oneAddress(0), key); during != http.StatusServiceUnavailable || after != http.StatusOK {
			t.Errorf("got %d, and then %d", during, after)
		}
		crowd.Wait()
	})
}

func TestJunkOfMixedKindsCostsFortyCallsAndThenOneASecond(t *testing.T) {
	t.Parallel()
	for _, delay := range []time.Duration{50 * time.Millisecond, 3 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			clerk := newFlakyClerk()
			shop, crowd := newShop(t, clerk.config()), newCrowd(time.Minute)
			clerk.slow(delay)
			for i, prefix := range words("ak_ oat_ mt_") {
				crowd.every(time.Duration(i)*time.Second, 20*time.Millisecond, func() {
					shop.knock(manyAddresses(randomNow(1000)), fmt.Sprint(prefix, randomNow(200)))
				})
			}
			began := time.Now()
			crowd.Wait()
			if calls := clerk.verifies.Load(); calls > 40+int64(time.Since(began).Seconds()) {
				t.Errorf("%s cost %d calls", time.Since(began), calls)
			}
		})
	}
}

func TestJunkFromManyAddressesCostsAtMostSixtyCalls(t *testing.T) {
	t.Parallel()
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
	t.Parallel()
	for name, outage := range map[string]fault{"503": answer(503, ""), "no route": unreachable, "a hang": hang, "a wrong URL": answer(404, "<html>")} {
		for spread, from := range map[string]func(int) sender{"one address": oneAddress, "many": manyAddresses} {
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
					d.restore()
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
	t.Parallel()
	for _, from := range []func(int) sender{oneAddress, manyAddresses} {
		synctest.Test(t, func(t *testing.T) {
			d := newDoor(t)
			d.slow(200 * time.Millisecond)
			d.wantAllPass(t, 1000, from)
			d.wantAllPass(t, 100, from)
		})
	}
}

func TestWaitersAreLimitedInNumberAndInTime(t *testing.T) {
	t.Parallel()
	for held, from := range map[int64]func(int) sender{20 + 1000: oneAddress, 40 + 2000: manyAddresses} {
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
	t.Parallel()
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

func TestAFloodCostsAtMostSixtyCallsAndSparesKnownTokens(t *testing.T) {
	t.Parallel()
	for name, run := range map[string]func(int, func(int)){
		"in parallel": inParallel,
		"in series": func(n int, f func(int)) {
			for i := range n {
				f(i)
				time.Sleep(5 * time.Millisecond)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				clerk := newFlakyClerk()
				auth := newAuth(t, clerk.config())
				known := clerk.OpaqueToken(cronID)
				wantCode(t, auth, known, admitted)
				clerk.slow(50 * time.Millisecond)

				run(2000, func(i int) {
					if i == 1500 {
						wantCode(t, auth, known, admitted)
					}
					if _, err := auth.Verify(t.Context(), fmt.Sprint("mt_", i)); codeOf(err) != ginmachine.ErrUnknownToken && codeOf(err) != ginmachine.ErrUnavailable {
						t.Errorf("got %v", err)
					}
				})
				if n := clerk.verifies.Load() - 2; n > 60 {
					t.Errorf("the flood cost %d calls", n)
				} else {
					t.Logf("the flood cost %d calls", n)
				}
				clerk.Revoke(known)
				wantCode(t, auth, known, ginmachine.ErrRevoked)
				sleep(time.Second)
				wantCode(t, auth, clerk.OpaqueToken(cronID), admitted)
			})
		})
	}
}

func TestManyGenuineTokensCanStartTogether(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		clerk.slow(50 * time.Millisecond)
		inParallel(500, func(int) { wantCode(t, auth, clerk.OpaqueToken(cronID), admitted) })
	})
}

func TestOneDeadTokenCannotLockOutNewOnes(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		for range 1000 {
			wantCode(t, auth, "mt_dead", ginmachine.ErrUnknownToken)
		}
		wantCalls(t, clerk.verifies.Load(), 1)
		wantCode(t, auth, clerk.OpaqueToken(cronID), admitted)
		sleep(11 * time.Second)
		wantCode(t, auth, "mt_dead", ginmachine.ErrUnknownToken)
		wantCalls(t, clerk.verifies.Load(), 3)
	})
}
