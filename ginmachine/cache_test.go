package ginmachine_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
)

func TestTheCacheNeverChangesAVerdict(t *testing.T) {
	t.Parallel()
	seen := map[ginmachine.Code]int{}
	for seed := range uint64(6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { driveBoth(t, rand.New(rand.NewPCG(seed, 0)), seen) })
		})
	}
	for _, code := range []ginmachine.Code{
		admitted, ginmachine.ErrExpired, ginmachine.ErrNotYetValid, ginmachine.ErrInvalidSignature,
		ginmachine.ErrWrongAudience, ginmachine.ErrForbidden, ginmachine.ErrUnavailable,
	} {
		if seen[code] < 10 {
			t.Errorf("the walk met %q only %d times", code, seen[code])
		}
	}
}

// driveBoth takes a cached and an uncached authenticator through one random history.
func driveBoth(t *testing.T, random *rand.Rand, seen map[ginmachine.Code]int) {
	clerk, key, down := newFlakyClerk(), 0, false
	publish := func() {
		if clerk.fail(signers()[key].keySet()); down {
			// Retry-After overrides the jitter, so both keep fetching at the same instants.
			clerk.fail(answer(503, "", "Retry-After", "3600"))
		}
	}
	publish()
	cfg := clerk.config()
	cfg.Audience, cfg.KeyRefresh, cfg.KeyMaxAge = "mch_api", time.Minute, 3*time.Minute
	cfg.CacheBytes = []int{0, 2000}[random.IntN(2)] // roomy, or evicting all the time
	cached := newAuth(t, cfg)
	cfg.CacheBytes = -1
	uncached := newAuth(t, cfg)

	mint := func() string {
		now := time.Now().Unix()
		return signers()[key].sign(t, claims{"kid": "ins_1"}, claims{
			"sub":    []string{"mch_a", "mch_b"}[random.IntN(2)],
			"jti":    fmt.Sprint(random.Int()),
			"nbf":    now + random.Int64N(40) - 20,
			"exp":    now + random.Int64N(900),
			"scopes": []string{"mch_api", "mch_api", "mch_api mch_x", "mch_x"}[random.IntN(4)],
		})
	}
	tokens := []string{mint(), mint(), mint(), mint(), mint()}
	pick := func() *string { return &tokens[random.IntN(len(tokens))] }

	for step := range 500 {
		switch n := random.IntN(100); {
		case n < 10:
			*pick() = mint()
		case n < 20:
			sleep(time.Duration(random.IntN(60_000)) * time.Millisecond)
		case n < 21:
			key = (key + 1) % len(signers())
			publish()
		case n < 25:
			down = n < 23
			publish()
		case n < 30: // one token's claims under another's signature
			a, b := *pick(), *pick()
			compare(t, step, cached, uncached, a[:strings.LastIndex(a, ".")]+b[strings.LastIndex(b, "."):], 0, seen)
		default:
			compare(t, step, cached, uncached, *pick(), random.IntN(3), seen)
		}
	}
}

func compare(t *testing.T, step int, cached, uncached *ginmachine.Authenticator, token string, route int, seen map[ginmachine.Code]int) {
	t.Helper()
	verdict := func(auth *ginmachine.Authenticator) string {
		got := send(guards([]gin.HandlerFunc{auth.Require(), auth.RequireMachines("mch_a"), auth.Optional()}[route]), token)
		if auth == cached {
			seen[got.code]++
		}
		if m := got.machine; m != nil {
			return fmt.Sprint(m.ID(), m.TokenID(), m.Scopes(), m.ExpiresAt())
		}
		return fmt.Sprint(got.Code, got.code)
	}
	if got, want := verdict(cached), verdict(uncached); got != want {
		t.Fatalf("step %d: cached %s, uncached %s", step, got, want)
	}
}

func TestTheCacheIsOnByDefaultAndSurvivesAnUnchangedRefresh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := sharedIssuer()
		token := issuer.Token(cronID)
		for cacheBytes, wantHit := range map[int]bool{0: true, -1: false, 100: false} {
			cfg := issuer.Config()
			cfg.CacheBytes = cacheBytes
			auth := newAuth(t, cfg)
			first, _ := auth.Verify(t.Context(), token)
			sleep(6 * time.Minute)
			second, err := auth.Verify(t.Context(), token)
			if err != nil || (first == second) != wantHit {
				t.Errorf("CacheBytes %d: hit is %v, error %v", cacheBytes, first == second, err)
			}
		}
	})
}
