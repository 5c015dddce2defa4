package ginmachine_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestKeysAndOpaqueOAuthTokensAreCachedRenewedRevokedAndPaused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		cfg := clerk.config()
		cfg.OpaqueCacheTTL = 10 * time.Second
		cfg.MachineSecretKey = clerk.AddMachine(machinetest.Machine{}).SecretKey // which cannot verify them
		auth := newAuth(t, cfg)
		want := func(token string, code ginmachine.Code, calls int64) {
			t.Helper()
			before := clerk.verifies.Load()
			_, err := auth.VerifyCaller(t.Context(), token, everyKind...)
			sleep(0)
			if codeOf(err) != code || clerk.verifies.Load()-before != calls {
				t.Errorf("%.4s: got %v after %d calls", token, err, clerk.verifies.Load()-before)
			}
		}
		for _, token := range []string{clerk.APIKey(apiKey{}), clerk.OpaqueOAuthToken(grant{})} {
			want(token, admitted, 1)
			want(token, admitted, 0)
			clerk.Revoke(token)
			sleep(8 * time.Second)
			want(token, admitted, 1)
			want(token, ginmachine.ErrRevoked, 0)
		}
		clerk.fail(answer(429, "", "Retry-After", "9"))
		want("ak_a", ginmachine.ErrUnavailable, 1)
		want("oat_a", ginmachine.ErrUnavailable, 0)
		want("mt_a", ginmachine.ErrUnavailable, 0)
	})
}

func TestCacheBytesSizesTheMemoryOfApprovals(t *testing.T) {
	t.Parallel()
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

func TestRevocationIsInstantByDefault(t *testing.T) {
	issuer := sharedIssuer()
	auth := newAuth(t, issuer.Config())
	token := issuer.OpaqueToken(cronID)
	wantCode(t, auth, token, admitted)
	issuer.Revoke(token)
	wantCode(t, auth, token, ginmachine.ErrRevoked)
}

func TestOpaqueCacheTTLDelaysRevocationAndNeverOutlastsTheToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		cfg := clerk.config()
		cfg.OpaqueCacheTTL = 40 * time.Minute
		auth := newAuth(t, cfg)
		revoked, kept := clerk.OpaqueToken(cronID), clerk.OpaqueToken(cronID)
		wantCode(t, auth, revoked, admitted)
		clerk.Revoke(revoked)
		sleep(27 * time.Minute) // too early for a renewal
		wantCode(t, auth, revoked, admitted)
		sleep(12 * time.Minute)
		wantCalls(t, clerk.verifies.Load(), 1)
		wantCode(t, auth, revoked, admitted)
		synctest.Wait() // for the renewal that this began
		wantCalls(t, clerk.verifies.Load(), 2)

		wantCode(t, auth, kept, admitted)
		sleep(time.Minute)
		wantCode(t, auth, revoked, ginmachine.ErrRevoked)
		sleep(20 * time.Minute)
		wantCode(t, auth, kept, ginmachine.ErrExpired)
	})
}

func TestATokenInSteadyUseWaitsForClerkOnce(t *testing.T) {
	for _, every := range []time.Duration{10 * time.Millisecond, time.Second} {
		synctest.Test(t, func(t *testing.T) {
			clerk := newFlakyClerk()
			cfg := clerk.config()
			cfg.OpaqueCacheTTL = 10 * time.Second
			auth, token, waits := newAuth(t, cfg), clerk.OpaqueToken(cronID), 0
			clerk.slow(80 * time.Millisecond)
			for start := time.Now(); time.Since(start) < 5*time.Minute; sleep(every) {
				if timed(func() { wantCode(t, auth, token, admitted) }) > 0 {
					waits++
				}
			}
			sleep(time.Hour) // idle
			// scripts/bench reads this line.
			if t.Logf("steady use: %d waits %d calls", waits, clerk.verifies.Load()); waits != 1 || clerk.verifies.Load() > 45 {
				t.Error("want 1 wait, and at most 45 calls")
			}
		})
	}
}

func TestARenewalNeverStretchesAnApproval(t *testing.T) {
	for name, tc := range map[string]struct {
		spoil func(*flakyClerk, string)
		until time.Duration
		want  ginmachine.Code
		calls int64
	}{
		"a revocation shows at the renewal": {
			spoil: func(c *flakyClerk, token string) { c.Revoke(token) },
			until: 7100 * time.Millisecond,
			want:  ginmachine.ErrRevoked,
			calls: 2,
		},
		"an outage shows at the TTL": {
			spoil: func(c *flakyClerk, _ string) { c.fail(unreachable) },
			until: 9900 * time.Millisecond,
			want:  ginmachine.ErrUnavailable,
			calls: 5,
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				clerk := newFlakyClerk()
				cfg := clerk.config()
				cfg.OpaqueCacheTTL = 10 * time.Second
				auth, token, start := newAuth(t, cfg), clerk.OpaqueToken(cronID), time.Now()
				wantCode(t, auth, token, admitted)
				for tc.spoil(clerk, token); time.Since(start) <= tc.until; sleep(100 * time.Millisecond) {
					wantCode(t, auth, token, admitted)
				}
				wantCode(t, auth, token, tc.want)
				wantCalls(t, clerk.verifies.Load(), tc.calls)
			})
		})
	}
}

func TestATokenIsNotRenewedInTheBackgroundWhenItIsAboutToExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		cfg := clerk.config()
		cfg.OpaqueCacheTTL = 2 * time.Hour
		auth, token := newAuth(t, cfg), clerk.OpaqueToken(cronID) // which lives an hour
		for range 60 {
			wantCode(t, auth, token, admitted)
			sleep(time.Minute)
		}
		wantCalls(t, clerk.verifies.Load(), 1)
	})
}
