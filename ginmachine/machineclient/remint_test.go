package machineclient_test

import (
	"math/rand/v2"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
)

func TestAServerThatAlwaysRefusesCostsOneMintAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newRig(t, machineclient.Config{})
		calls := 0
		refuser := g.serve(func(w http.ResponseWriter, _ *http.Request) { calls++; w.WriteHeader(http.StatusUnauthorized) })
		accepter := g.serve(func(http.ResponseWriter, *http.Request) {})
		for range 120 {
			post(t, refuser, "https://a.test", nil)
			post(t, accepter, "https://b.test", nil)
			time.Sleep(time.Second)
		}
		g.wantMints(t, 3)
		if calls != 122 {
			t.Errorf("the server got %d calls", calls)
		}
	})
}

func TestNoServerCanCauseMoreThanFifteenMintsAnHour(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for name, tc := range map[string]struct {
		refuses func(call int) bool
		passes  int
	}{
		"one stale replica of two, in turn":   {refuses: func(call int) bool { return call%2 == 1 }, passes: 3600},
		"one stale replica of two, at random": {refuses: func(int) bool { return random.IntN(2) == 0 }, passes: 2550},
		"a server that refuses everything":    {refuses: func(int) bool { return true }},
	} {
		synctest.Test(t, func(t *testing.T) {
			g := newRig(t, machineclient.Config{})
			calls := 0
			client := g.serve(func(w http.ResponseWriter, _ *http.Request) {
				if calls++; tc.refuses(calls) {
					w.WriteHeader(http.StatusUnauthorized)
				}
			})
			for hour := range 2 {
				passed := 0
				for range 3600 {
					if post(t, client, "https://api.test", nil) == http.StatusOK {
						passed++
					}
					time.Sleep(time.Second)
				}
				if mints := g.mints.Swap(0); mints > 15 || mints < 2 || passed < tc.passes {
					t.Errorf("%s, hour %d: %d mints, and %d calls passed", name, hour, mints, passed)
				}
			}
		})
	}
}

func TestAfterAFailedRenewalA401StillGetsItsNewToken(t *testing.T) {
	for _, since := range []time.Duration{0, time.Minute} {
		synctest.Test(t, func(t *testing.T) {
			g := newRig(t, machineclient.Config{})
			stale := g.token(t)
			time.Sleep(46 * time.Minute)
			g.fail(answer(503, "", nil))
			g.token(t)
			synctest.Wait()
			g.fault.Store(nil)
			g.delay = time.Second
			time.Sleep(since)
			if got := post(t, g.serve(refusing(&stale, nil)), "https://api.test", nil); got != http.StatusOK {
				t.Errorf("%s after the failure: got %d", since, got)
			}
			time.Sleep(time.Second)
		})
	}
}

func TestA401DoesNotOverrideClerksRetryAfter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newRig(t, machineclient.Config{})
		stale := g.token(t)
		time.Sleep(46 * time.Minute)
		g.fail(answer(429, "", http.Header{"Retry-After": {"30"}}))
		g.token(t)
		synctest.Wait()
		post(t, g.serve(refusing(&stale, nil)), "https://api.test", nil)
		g.wantMints(t, 2)
	})
}
