package ginmachine_test

import (
	"fmt"
	"net/http"
	"testing"
	"testing/synctest"
	"time"
)

func TestWhileClerkFailsSomeCallsNoMoreRequestsAreRefused(t *testing.T) {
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
	crowd.every(0, 500*time.Millisecond, func() { shop.knock(caller{peer: "203.0.113.9:1"}, fmt.Sprint("ak_", time.Now().UnixNano())) })
	sleep(30 * time.Second)
}

func TestKeysThatClerkWronglyRefusesPassAgainWhateverJunkArrives(t *testing.T) {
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
