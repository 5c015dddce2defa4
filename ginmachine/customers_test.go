package ginmachine_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func behindProxy(i int) caller { return caller{"10.9.9.9:1", strings.TrimSuffix(address(i), ":1")} }

var spreads = map[string]func(int) caller{"one address": oneAddress, "many addresses": manyAddresses, "a proxy": behindProxy}

func inBubble(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

func TestRevokedKeysShutOutNoNewOne(t *testing.T) {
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

func TestAFailingEndpointHoldsUpOnlyItsOwnKind(t *testing.T) {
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
				crowd.every(0, 20*time.Millisecond, func() { shop.knock(from(200+rand.N(100)), clerk.goodKey()) })
				var fresh tally
				crowd.every(0, 200*time.Millisecond, func() { fresh.add(shop.knock(from(500), clerk.OpaqueToken(cronID))) })
				crowd.Wait()
				fresh.wantAtMost(t, 1)
			})
		}
	}
}

func TestAKnownTokenOutlastsAnOutageWithinAFlood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newLimitedClerk()
		shop, crowd, key := newShop(t, clerk.config()), newCrowd(20*time.Second), clerk.goodKey()
		shop.knock(oneAddress(0), key)
		crowd.every(0, 10*time.Millisecond, func() { shop.knock(manyAddresses(rand.N(1000)), fmt.Sprint("ak_", rand.Int())) })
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
	for _, delay := range []time.Duration{50 * time.Millisecond, 3 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			clerk := newFlakyClerk()
			shop, crowd := newShop(t, clerk.config()), newCrowd(time.Minute)
			clerk.slow(delay)
			for i, prefix := range words("ak_ oat_ mt_") {
				crowd.every(time.Duration(i)*time.Second, 20*time.Millisecond, func() {
					shop.knock(manyAddresses(rand.N(1000)), fmt.Sprint(prefix, rand.N(200)))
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

func TestATokenThatClerkComesToAcceptPassesAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		auth, token := newAuth(t, clerk.config()), clerk.OpaqueToken(cronID)
		clerk.fail(clerkError(404, "resource_not_found"))
		wantCode(t, auth, token, ginmachine.ErrUnknownToken)
		clerk.fail(unreachable)
		sleep(10 * time.Second)
		wantCode(t, auth, token, ginmachine.ErrUnknownToken) // an outage takes back no refusal
		clerk.mend()
		sleep(10 * time.Second)
		wantCode(t, auth, token, admitted)
		wantCode(t, auth, token, admitted)
	})
}

func TestCacheBytesSizesTheMemoryOfApprovals(t *testing.T) {
	for size, keys := range map[int]int{64 << 20: 20_000, -1: 4000, 1: 4000} {
		clerk := newFlakyClerk()
		cfg := clerk.config()
		cfg.CacheBytes, cfg.OpaqueCacheTTL = size, time.Hour
		auth := newAuth(t, cfg)
		clerk.fail(verification(claims{"object": "api_key"}))
		for i := range 2 * keys {
			if _, err := auth.VerifyCaller(t.Context(), fmt.Sprint("ak_", i%keys), apiKeys{}); err != nil {
				t.Fatal(err)
			}
		}
		wantCalls(t, clerk.verifies.Load(), int64(keys))
	}
}

func TestAcceptWarnsOnceOfAPIKeysWithoutATTL(t *testing.T) {
	for ttl, want := range map[time.Duration]int{0: 1, time.Minute: 0} {
		clerk := newFlakyClerk()
		cfg := clerk.config()
		cfg.OpaqueCacheTTL = ttl
		auth := newAuth(t, cfg)
		auth.Accept(ginmachine.Machines{})
		rig.WantNoText(t, clerk.log.String(), "WARN")
		auth.Accept(apiKeys{})
		auth.Accept(apiKeys{})
		if got := strings.Count(clerk.log.String(), "GINMACHINE_OPAQUE_CACHE_TTL"); got != want {
			t.Errorf("TTL %s: got %d warnings", ttl, got)
		}
	}
}

// The table of costs in the docs is from this test's log.
func TestWhatAPIKeysCost(t *testing.T) {
	rig.Slow(t)
	for _, ttl := range []time.Duration{0, 10 * time.Second, time.Minute, 5 * time.Minute} {
		inBubble(t, ttl.String(), func(t *testing.T) {
			clerk := newLimitedClerk()
			cfg := clerk.config()
			cfg.OpaqueCacheTTL = ttl
			stay := max(4*ttl, time.Minute)
			shop, crowd := newShop(t, cfg), newCrowd(stay)
			var all tally
			for i := range 500 {
				key := clerk.goodKey()
				crowd.every(time.Duration(i)*5*time.Millisecond, 2500*time.Millisecond, func() { all.add(shop.knock(manyAddresses(i), key)) })
			}
			crowd.Wait()
			t.Logf("%.0f%% got 503, at %.1f calls a second", all.percent(), float64(clerk.verifies.Load())/stay.Seconds())
			if (all.refused.Load() > 0) != (ttl == 0) {
				t.Error("want 503s without a TTL, and none with one")
			}
		})
	}
}

func TestEach401And403LeadsToTheMetadata(t *testing.T) {
	const parameter = `, resource_metadata="https://api/.well-known/oauth-protected-resource/mcp"`
	clerk := newFlakyClerk()
	auth := newAuth(t, clerk.config())
	guard := auth.Accept(apiKeys{Scopes: words("b")}, oauth{Scopes: words("a b"), MetadataURL: "https://api/.well-known/oauth-protected-resource/mcp"})
	for token, want := range map[string]string{
		"":                     ``,
		"junk":                 `, error="invalid_token"`,
		"oat_junk":             `, error="invalid_token"`,
		clerk.Token(cronID):    `, error="invalid_token"`,
		clerk.APIKey(apiKey{}): `, error="insufficient_scope", scope="b"`,
		clerk.OAuthToken(grant{Scopes: words("a")}): `, error="insufficient_scope", scope="a b"`,
	} {
		if got := send(guards(guard), token).Header().Get("WWW-Authenticate"); got != `Bearer realm="machines"`+want+parameter {
			t.Errorf("%.8s: got %s", token, got)
		}
		rig.WantNoText(t, send(guards(auth.Accept(oauth{})), token).Header().Get("WWW-Authenticate"), "resource_metadata")
	}
}

func TestABareOriginIsOneAudienceWithOrWithoutItsSlash(t *testing.T) {
	clerk := newFlakyClerk()
	auth := newAuth(t, clerk.config())
	for _, tc := range []struct {
		a, b string
		same bool
	}{
		{"https://api.example.com", "https://api.example.com/", true},
		{"http://localhost:3000", "http://localhost:3000/", true},
		{"https://api.example.com/", "https://api.example.com//", false},
		{"https://api.example.com/mcp", "https://api.example.com/mcp/", false},
		{"https://api.example.com?a=b", "https://api.example.com?a=b/", false},
		{"orders", "orders/", false},
	} {
		for rule, token := range map[string]string{tc.a: tc.b, tc.b: tc.a} {
			if _, err := auth.VerifyCaller(t.Context(), clerk.OAuthToken(grant{Audience: token}), oauth{Audience: rule}); (err == nil) != tc.same {
				t.Errorf("%s for %s: got %v", token, rule, err)
			}
		}
	}
}
