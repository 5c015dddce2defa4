package ginmachine_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestARotationCostsOneSharedFetch(t *testing.T) {
	t.Parallel()
	for name, rotate := range map[string]func(*flakyClerk){
		"under the same kid": func(c *flakyClerk) { c.RotateKey() },
		"under a new kid":    func(c *flakyClerk) { c.Issuer = otherIssuer() },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				clerk := newFlakyClerkWith(machinetest.New())
				cfg := clerk.config()
				cfg.JWKSURL = machinetest.URL + "/.well-known/jwks.json"
				auth := newAuth(t, cfg)
				sleep(5 * time.Minute) // a timed fetch leaves the allowance whole
				old := clerk.Token(cronID)
				wantCode(t, auth, old, admitted)

				rotate(clerk)
				clerk.slow(time.Second)
				token := clerk.Token(cronID)
				inParallel(50, func(int) { wantCode(t, auth, token, admitted) })
				wantCalls(t, clerk.fetches.Load(), 3)
				if _, err := auth.Verify(t.Context(), old); err == nil {
					t.Error("the old key still works")
				}
			})
		})
	}
}

func TestForgeriesCauseOneFetchInTenSecondsAndNeverQueue(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		forged := clerk.ForeignToken(cronID)
		clerk.slow(time.Second)
		wantCode(t, auth, forged, ginmachine.ErrUnknownKey)
		for range 8 {
			sleep(time.Second)
			if d := timed(func() { wantCode(t, auth, forged, ginmachine.ErrUnknownKey) }); d != 0 {
				t.Errorf("a refusal waited %s", d)
			}
		}
		wantCalls(t, clerk.fetches.Load(), 2)
		sleep(time.Second)
		wantCode(t, auth, forged, ginmachine.ErrUnknownKey)
		wantCalls(t, clerk.fetches.Load(), 3)
	})
}

func TestAGoodTokenNeverWaitsForAFetch(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		clerk.fail(hang)
		sleep(5 * time.Minute)
		go wantCode(t, auth, clerk.ForeignToken(cronID), ginmachine.ErrUnavailable)
		synctest.Wait()
		wantCalls(t, clerk.fetches.Load(), 3)
		if d := timed(func() { wantCode(t, auth, clerk.Token(cronID), admitted) }); d != 0 {
			t.Errorf("waited %s", d)
		}
		sleep(5 * time.Second)
	})
}

func TestACallerWhoHangsUpDoesNotSpoilTheFetch(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerkWith(machinetest.New())
		auth := newAuth(t, clerk.config())
		clerk.RotateKey()
		clerk.slow(2 * time.Second)
		token := clerk.Token(cronID)

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := auth.Verify(ctx, token); codeOf(err) != ginmachine.ErrUnavailable {
			t.Errorf("got %v", err)
		}
		wantCode(t, auth, token, admitted)
		wantCalls(t, clerk.fetches.Load(), 2)
	})
}

func TestAWithdrawnKeyStopsAtTheNextRefreshUnderTraffic(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerkWith(machinetest.New())
		auth := newAuth(t, clerk.config())
		token := clerk.Token(cronID)
		clerk.RotateKey()
		for range 300 {
			wantCode(t, auth, token, admitted)
			sleep(time.Second)
		}
		wantCode(t, auth, token, ginmachine.ErrInvalidSignature)
	})
}

func TestASlowReplyCannotBringBackAWithdrawnKey(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerkWith(machinetest.New())
		auth := newAuth(t, clerk.config())
		old := clerk.Token(cronID)
		clerk.slow(4 * time.Second)
		sleep(5 * time.Minute) // the old key is now on its way
		clerk.slow(0)
		clerk.RotateKey()
		wantCode(t, auth, clerk.Token(cronID), admitted)
		sleep(5 * time.Second)
		wantCode(t, auth, old, ginmachine.ErrInvalidSignature)
	})
}

func TestFailedRefreshesKeepTheKeysForADay(t *testing.T) {
	t.Parallel()
	for name, f := range map[string]fault{
		"time-out":      hang,
		"no connection": unreachable,
		"500":           answer(500, ""),
		"429":           answer(429, "", "Retry-After", "3600"),
		"401":           answer(401, ""),
		"HTML":          answer(200, "<html>"),
		"empty object":  answer(200, "{}"),
		"empty set":     answer(200, `{"keys":[]}`),
		"oversized set": answer(200, readFile(t, "jwks.json")+strings.Repeat(" ", 1<<20)),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				clerk := newFlakyClerk()
				cfg := clerk.config()
				cfg.JWKSURL, cfg.SecretKey = machinetest.URL+"/.well-known/jwks.json", ""
				auth := newAuth(t, cfg)
				token := clerk.TokenWithClaims(cronID, forever)
				clerk.fail(f)

				sleep(6*time.Minute - time.Second)
				for range 100 {
					wantCode(t, auth, token, admitted)
				}
				if n := strings.Count(clerk.log.String(), "level=WARN"); n != 1 || clerk.fetches.Load() > 10 {
					t.Errorf("the first minute took %d warnings and %d fetches", n, clerk.fetches.Load())
				}
				clerk.fail(unreachable) // the cheapest fault to repeat all day
				sleep(23 * time.Hour)
				clerk.fail(f)
				sleep(54 * time.Minute)
				wantCode(t, auth, token, admitted)
				sleep(time.Second)
				wantCode(t, auth, token, ginmachine.ErrUnavailable)
				if auth.Ready() {
					t.Error("ready with lapsed keys")
				}
				clerk.restore()
				sleep(10 * time.Second)
				wantCode(t, auth, token, admitted)
			})
		})
	}
}

func TestKeyMaxAgeIsConfigurable(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		cfg := clerk.config()
		cfg.KeyRefresh, cfg.KeyMaxAge = time.Second, time.Minute
		auth := newAuth(t, cfg)
		clerk.fail(answer(503, ""))
		sleep(59 * time.Second)
		wantCode(t, auth, clerk.Token(cronID), admitted)
		sleep(time.Second)
		wantCode(t, auth, clerk.Token(cronID), ginmachine.ErrUnavailable)
	})
}

func TestANewKeyThatCannotBeFetchedIsAnOutageNotABadToken(t *testing.T) {
	t.Parallel()
	clerk := newFlakyClerkWith(machinetest.New())
	auth := newAuth(t, clerk.config())
	clerk.RotateKey()
	clerk.SetDown(true)
	for range 2 { // with the allowance, and without
		wantCode(t, auth, clerk.Token(cronID), ginmachine.ErrUnavailable)
	}
}

func TestAnOutageAtStartEndsWithinTenSecondsOfClerksReturn(t *testing.T) {
	t.Parallel()
	for name, f := range map[string]fault{
		"time-out": hang, "no connection": unreachable, "503": answer(503, ""), "429": answer(429, "", "Retry-After", "60"),
	} {
		t.Run(name, func(t *testing.T) {
			clerk := newFlakyClerk()
			for outage := time.Duration(0); outage < 3*time.Minute; outage += 13 * time.Second {
				synctest.Test(t, func(t *testing.T) {
					clerk.fail(f)
					auth := newAuth(t, clerk.config())
					token := clerk.Token(cronID)
					sleep(outage)
					var got reply
					if d := timed(func() { got = send(guards(auth.Require()), token) }); d != 0 ||
						got.Code != http.StatusServiceUnavailable || got.Header().Get("Retry-After") == "" || auth.Ready() {
						t.Errorf("got %d %v after %s, ready: %v", got.Code, got.Header(), d, auth.Ready())
					}
					rig.WantText(t, clerk.log.String(), "level=WARN", "cannot fetch the keys")

					clerk.restore()
					sleep(10 * time.Second)
					if !auth.Ready() {
						t.Errorf("not ready 10 s after an outage of %s", outage)
					}
					wantCode(t, auth, token, admitted)
				})
			}
		})
	}
}

func TestKeysFetchedAtIsTheLastGoodFetch(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		clerk.fail(unreachable)
		auth := newAuth(t, clerk.config())
		for _, a := range []*ginmachine.Authenticator{auth, newAuth(t, ginmachine.Config{PublicKey: clerk.PublicKey()}), newAuth(t, ginmachine.Config{MachineSecretKey: "ak_1"})} {
			if at := a.KeysFetchedAt(); !at.IsZero() {
				t.Errorf("got %s with no fetch", at)
			}
		}
		clerk.restore()
		sleep(time.Hour)
		last := auth.KeysFetchedAt()
		clerk.fail(unreachable)
		sleep(time.Hour)
		if age := time.Since(last); age < time.Hour || age > 65*time.Minute || !auth.KeysFetchedAt().Equal(last) {
			t.Errorf("got %s and then %s", last, auth.KeysFetchedAt())
		}
	})
}

func TestARequestWaitsForOneSharedFetchWhenTheKeysAreTooOld(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		cfg := clerk.config()
		cfg.KeyRefresh, cfg.KeyMaxAge = time.Second, time.Minute
		auth, token := newAuth(t, cfg), clerk.Token(cronID)
		wantCode(t, auth, token, admitted)
		// Retry-After holds each background fetch back for 4 s.
		clerk.fail(answer(503, "", "Retry-After", "3600"))
		sleep(2*time.Minute + 500*time.Millisecond)

		clerk.restore()
		clerk.slow(100 * time.Millisecond)
		clerk.fetches.Store(0)
		inParallel(50, func(int) { wantCode(t, auth, token, admitted) })
		wantCalls(t, clerk.fetches.Load(), 1)
	})
}

func TestAFailedFirstFetchNamesTheSettingToCheck(t *testing.T) {
	for name, tc := range map[string]struct {
		reply     fault
		cancelled bool
		want      string
	}{
		"a 401":             {reply: answer(401, ""), want: "CLERK_SECRET_KEY (SecretKey) was rejected"},
		"a 403":             {reply: answer(403, ""), want: "CLERK_SECRET_KEY (SecretKey) was rejected"},
		"a 404":             {reply: answer(404, ""), want: "check CLERK_API_URL"},
		"a cancelled start": {reply: hang, cancelled: true, want: "start-up was cancelled"},
	} {
		clerk := newFlakyClerk()
		clerk.fail(tc.reply)
		ctx, cancel := context.WithCancel(t.Context())
		if tc.cancelled {
			cancel()
		}
		if _, err := ginmachine.New(ctx, clerk.config()); !strings.Contains(fmt.Sprint(err), tc.want) {
			t.Errorf("%s: got %v", name, err)
		}
		cancel()
	}
}
