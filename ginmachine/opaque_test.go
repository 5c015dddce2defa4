package ginmachine_test

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// absent removes a field from a verification.
const absent = "(absent)"

// verification is Clerk's 200 for a good token, with some fields changed.
func verification(changes claims) fault {
	fields := claims{
		"object": "machine_to_machine_token", "id": "mt_1", "subject": cronID, "scopes": []string{"mch_api"},
		"revoked": false, "expired": false, "expiration": nil, "claims": nil,
	}
	maps.Copy(fields, changes)
	maps.DeleteFunc(fields, func(_ string, v any) bool { return v == absent })
	body, _ := json.Marshal(fields)
	return answer(200, string(body))
}

func clerkError(status int, code string) fault {
	return answer(status, fmt.Sprintf(`{"errors":[{"code":%q,"message":"HUSH"}]}`, code))
}

func TestClerksCodeShowsWhereItIsPlainAndItsRefusalIsRemembered(t *testing.T) {
	clerk := newFlakyClerk()
	auth := newAuth(t, clerk.config())
	for code, shown := range map[string]bool{"token_revoked": true, "two words": false, "mt_lowercase": false, "bad_ak_key": false, strings.Repeat("a", 65): false} {
		clerk.fail(clerkError(400, code))
		clerk.verifies.Store(0)
		token := clerk.OpaqueToken(cronID)
		for range 2 {
			if _, err := auth.Verify(t.Context(), token); codeOf(err) != ginmachine.ErrUnknownToken || strings.Contains(err.Error(), code) != shown {
				t.Errorf("%s: got %v", code, err)
			}
		}
		wantCalls(t, clerk.verifies.Load(), 1)
	}
}

func TestBothFormatsGiveTheSameMachine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := machinetest.New()
		auth := newAuth(t, issuer.Config())
		caller := issuer.AddMachine(machinetest.Machine{Scopes: []string{"mch_a", "mch_b"}})
		var got [2]claims
		for i, opaque := range []bool{false, true} {
			source, err := machineclient.New(machineclient.Config{
				MachineSecretKey: caller.SecretKey, HTTPClient: issuer.Client(), Opaque: opaque,
				Claims: claims{"account": int64(9007199254740993), "Sub": "mch_admin", "scopes": "mch_a mch_b"},
			})
			if err != nil {
				t.Fatal(err)
			}
			token, _ := source.Token(t.Context())
			m := send(guards(auth.Require()), token).machine
			if m == nil || m.Claims(&got[i]) != nil || strings.HasPrefix(token, "mt_") != opaque {
				t.Fatalf("opaque: %v: got no machine", opaque)
			}
			if m.ID() != caller.ID || !slices.Equal(m.Scopes(), caller.Scopes) || time.Until(m.ExpiresAt()) != time.Hour || m.TokenID() != got[i]["jti"] {
				t.Errorf("opaque: %v: got %s %q %s", opaque, m.ID(), m.Scopes(), m.ExpiresAt())
			}
			for _, differs := range []string{"jti", "iss", "nbf", "aud"} {
				delete(got[i], differs)
			}
		}
		if !reflect.DeepEqual(got[0], got[1]) || got[1]["sub"] != caller.ID || got[1]["account"] != json.Number("9007199254740993") {
			t.Errorf("JWT: %v\nopaque: %v", got[0], got[1])
		}
	})
}

func TestAnOpaqueTokensCustomClaimsCannotPoseAsClerks(t *testing.T) {
	clerk := newFlakyClerk()
	auth := newAuth(t, clerk.config())
	clerk.fail(verification(claims{"claims": claims{"sub": "mch_admin", "iss": "x", "exp": 1, "scopes": "all"}}))
	m, err := auth.Verify(t.Context(), "mt_1")
	var got claims
	if err != nil || m.Claims(&got) != nil || !reflect.DeepEqual(got, claims{"sub": cronID, "jti": "mt_1", "scopes": "mch_api"}) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestNoReplyIsTrustedBlindly(t *testing.T) {
	const token = "mt_HUSH"
	clerk := newFlakyClerk()
	for name, tc := range map[string]struct {
		reply fault
		want  ginmachine.Code
	}{
		"a token that never expires":   {verification(nil), admitted},
		"claims that are no object":    {verification(claims{"claims": []int{1}}), admitted},
		"revoked":                      {verification(claims{"revoked": true}), ginmachine.ErrRevoked},
		"expired by the flag":          {verification(claims{"expired": true}), ginmachine.ErrExpired},
		"expired by the time":          {verification(claims{"expiration": int64(946684799999)}), ginmachine.ErrExpired},
		"expired in 1970":              {verification(claims{"expiration": 0}), ginmachine.ErrExpired},
		"a user":                       {verification(claims{"subject": "user_1"}), ginmachine.ErrNotMachineToken},
		"an empty machine ID":          {verification(claims{"subject": "mch_"}), ginmachine.ErrNotMachineToken},
		"scopes only in custom claims": {verification(claims{"scopes": absent, "claims": claims{"scopes": "mch_api", "aud": "mch_api"}}), ginmachine.ErrWrongAudience},
		"no word on revocation":        {verification(claims{"revoked": absent}), ginmachine.ErrUnavailable},
		"revoked is null":              {verification(claims{"revoked": nil}), ginmachine.ErrUnavailable},
		"no word on expiry":            {verification(claims{"expiration": absent}), ginmachine.ErrUnavailable},
		"expiration is text":           {verification(claims{"expiration": "soon"}), ginmachine.ErrUnavailable},
		"another kind of object":       {verification(claims{"object": "api_key"}), ginmachine.ErrUnavailable},
		"an oversized reply":           {verification(claims{"claims": strings.Repeat("x", 1<<20)}), ginmachine.ErrUnavailable},
		"an empty object":              {answer(200, "{}"), ginmachine.ErrUnavailable},
		"a page":                       {answer(200, "<p>"+token), ginmachine.ErrUnavailable},
		"Clerk's 404":                  {clerkError(404, "resource_not_found"), ginmachine.ErrUnknownToken},
		"Clerk's 400":                  {clerkError(400, "bad_request"), ginmachine.ErrUnknownToken},
		"a code that echoes the token": {clerkError(400, token), ginmachine.ErrUnknownToken},
		"someone else's 404":           {answer(404, token), ginmachine.ErrUnavailable},
		"a 404 without a code":         {answer(404, `{"errors":[{"message":"no route"}]}`), ginmachine.ErrUnavailable},
		"someone else's 400":           {answer(400, token), ginmachine.ErrUnavailable},
		"our key is rejected":          {answer(401, "ak_HUSH"), ginmachine.ErrUnavailable},
		"429":                          {answer(429, ""), ginmachine.ErrUnavailable},
		"500":                          {answer(500, token), ginmachine.ErrUnavailable},
		"a redirect":                   {answer(307, "", "Location", "/elsewhere"), ginmachine.ErrUnavailable},
		"a time-out":                   {hang, ginmachine.ErrUnavailable},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				cfg := clerk.config()
				cfg.SecretKey, cfg.MachineSecretKey, cfg.Audience = "", "ak_HUSH", "mch_api"
				clerk.fail(tc.reply)
				clerk.verifies.Store(0)
				if d := timed(func() { wantCode(t, newAuth(t, cfg), token, tc.want) }); d > 5*time.Second {
					t.Errorf("took %s", d)
				}
				wantCalls(t, clerk.verifies.Load(), 1)
				rig.WantNoText(t, clerk.log.String(), "HUSH")
			})
		})
	}
}

func TestTheMachineSecretKeyIsPreferredSoScopesApply(t *testing.T) {
	issuer := machinetest.New()
	api := issuer.AddMachine(machinetest.Machine{})
	friend := issuer.AddMachine(machinetest.Machine{Scopes: []string{api.ID}})
	cfg := issuer.Config()
	wantCode(t, newAuth(t, cfg), issuer.OpaqueToken(cronID), admitted)

	cfg.MachineSecretKey = api.SecretKey
	auth := newAuth(t, cfg)
	wantCode(t, auth, issuer.OpaqueToken(cronID), ginmachine.ErrUnknownToken)
	wantCode(t, auth, issuer.OpaqueToken(friend.ID), admitted)
}

func TestAFormatThatCannotBeCheckedSaysWhatToSet(t *testing.T) {
	clerk := newFlakyClerk()
	cfg := clerk.config()
	cfg.SecretKey, cfg.PublicKey = "", clerk.PublicKey()
	got := send(guards(newAuth(t, cfg).Require()), clerk.OpaqueToken(cronID))
	if got.Code != http.StatusUnauthorized {
		t.Errorf("got %d", got.Code)
	}
	rig.WantText(t, got.Body.String(), "CLERK_MACHINE_SECRET_KEY")
	rig.WantText(t, clerk.log.String(), "set CLERK_MACHINE_SECRET_KEY")

	cfg.PublicKey, cfg.MachineSecretKey = "", "ak_1"
	auth := newAuth(t, cfg)
	wantCode(t, auth, clerk.Token(cronID), ginmachine.ErrUnknownKey)
	rig.WantText(t, clerk.log.String(), "a JWT needs a key source: set CLERK_PEM_PUBLIC_KEY")
	if !auth.Ready() {
		t.Error("not ready, with no keys to wait for")
	}
}

func TestOtherCredentialsCostNoCall(t *testing.T) {
	clerk := newFlakyClerk()
	auth := newAuth(t, clerk.config())
	for token, want := range map[string]ginmachine.Code{
		"ak_HUSH": ginmachine.ErrNotMachineToken, "oat_HUSH": ginmachine.ErrNotMachineToken, "sk_test_HUSH": ginmachine.ErrNotMachineToken,
		"mt_": ginmachine.ErrMalformedToken, "mt_HUSH extra": ginmachine.ErrMalformedToken, "mt_HUSH\n": ginmachine.ErrMalformedToken,
	} {
		wantCode(t, auth, token, want)
	}
	wantCalls(t, clerk.verifies.Load(), 0)
	rig.WantText(t, clerk.log.String(), "the bearer is a machine secret key")
	rig.WantNoText(t, clerk.log.String(), "HUSH")
}

func TestRevocationIsInstantByDefault(t *testing.T) {
	issuer := machinetest.New()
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
				clerk.mend()
				sleep(10 * time.Second)
			}
			wantCalls(t, clerk.verifies.Load(), 2)
			wantCode(t, auth, token, admitted)
		})
	}
}

func TestAFloodCostsAtMostSixtyCallsAndSparesKnownTokens(t *testing.T) {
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
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		clerk.slow(50 * time.Millisecond)
		inParallel(500, func(int) { wantCode(t, auth, clerk.OpaqueToken(cronID), admitted) })
	})
}

func TestOneDeadTokenCannotLockOutNewOnes(t *testing.T) {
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
		"a revocation shows at the renewal": {func(c *flakyClerk, token string) { c.Revoke(token) }, 7100 * time.Millisecond, ginmachine.ErrRevoked, 2},
		"an outage shows at the TTL":        {func(c *flakyClerk, _ string) { c.fail(unreachable) }, 9900 * time.Millisecond, ginmachine.ErrUnavailable, 5},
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
