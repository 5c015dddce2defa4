package machineclient_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/oauth2"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func answer(status int, body string, header http.Header) roundTripper {
	return func(r *http.Request) (*http.Response, error) {
		return &http.Response{StatusCode: status, Header: header, Body: io.NopCloser(strings.NewReader(body)), Request: r}, nil
	}
}

// rig is a Source whose issuer counts mints, takes its time and can be replaced by a fault.
type rig struct {
	*machineclient.Source
	issuer *machinetest.Issuer
	mints  atomic.Int64
	delay  time.Duration
	fault  atomic.Pointer[roundTripper]
}

func newRig(t *testing.T, cfg machineclient.Config) *rig {
	t.Helper()
	g := &rig{issuer: machinetest.New()}
	cfg.MachineSecretKey = g.issuer.AddMachine(machinetest.Machine{SecretKey: "ak_HUSH"}).SecretKey
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	cfg.HTTPClient = &http.Client{Transport: roundTripper(func(r *http.Request) (*http.Response, error) {
		g.mints.Add(1)
		if fault := g.fault.Load(); fault != nil {
			return (*fault)(r)
		}
		time.Sleep(g.delay)
		return g.issuer.Client().Transport.RoundTrip(r)
	})}
	var err error
	if g.Source, err = machineclient.New(cfg); err != nil {
		t.Fatal(err)
	}
	return g
}

func (g *rig) fail(fault roundTripper) { g.fault.Store(&fault) }

func (g *rig) token(t *testing.T) string {
	t.Helper()
	token, err := g.Token(t.Context())
	if err != nil {
		t.Error(err)
	}
	return token
}

func (g *rig) wantMints(t *testing.T, want int64) {
	t.Helper()
	if got := g.mints.Load(); got != want {
		t.Errorf("got %d mints, want %d", got, want)
	}
}

func TestManyCallersShareOneMintThatNoneCanCancel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newRig(t, machineclient.Config{})
		g.delay = 2 * time.Second
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := g.Token(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
		var wg sync.WaitGroup
		for range 100 {
			wg.Go(func() {
				if token := g.token(t); strings.Count(token, ".") != 2 {
					t.Error("the default format is not JWT")
				}
			})
		}
		wg.Wait()
		g.wantMints(t, 1)
	})
}

func TestRenewalComesAheadOfExpiryAndDelaysNobody(t *testing.T) {
	for _, lifetime := range []time.Duration{time.Second, 10 * time.Second, time.Hour} {
		synctest.Test(t, func(t *testing.T) {
			g := newRig(t, machineclient.Config{Lifetime: lifetime})
			g.delay = 20 * time.Millisecond
			g.token(t)
			for range 200 { // ten lifetimes
				time.Sleep(lifetime / 20)
				asked := time.Now()
				token, err := g.TokenSource(t.Context()).Token()
				if err != nil || time.Since(asked) != 0 || time.Until(token.Expiry) < min(lifetime/8, 10*time.Second) || token.Type() != "Bearer" {
					t.Fatalf("lifetime %s: waited %s, error %v", lifetime, time.Since(asked), err)
				}
			}
			time.Sleep(time.Second)
			if n := g.mints.Load(); n < 11 || n > 15 {
				t.Errorf("lifetime %s: %d mints in ten lifetimes", lifetime, n)
			}
		})
	}
}

func TestThroughOAuth2sOwnCacheAnOutageAtExpiryFailsNoCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newRig(t, machineclient.Config{})
		cached := oauth2.ReuseTokenSource(nil, g.TokenSource(t.Context())) // as oauth2.NewClient does
		for minute := range 70 {
			g.issuer.SetDown((minute >= 44 && minute < 55) || minute >= 57)
			if token, err := cached.Token(); err != nil || !token.Valid() {
				t.Fatalf("minute %d: %v", minute, err)
			}
			time.Sleep(time.Minute)
		}
	})
}

func TestAnIdleCallerIsNotHandedADyingToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newRig(t, machineclient.Config{})
		first := g.token(t)
		time.Sleep(time.Hour - time.Second)
		if g.token(t) == first {
			t.Error("got the token with a second left")
		}
	})
}

func TestAValidTokenOutlivesAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		g := newRig(t, machineclient.Config{Lifetime: 10 * time.Minute, Logger: slog.New(slog.NewTextHandler(&log, nil))})
		start, first := time.Now(), g.token(t)
		g.fail(func(r *http.Request) (*http.Response, error) {
			<-r.Context().Done()
			return nil, r.Context().Err()
		})
		for ; time.Since(start) < 10*time.Minute; time.Sleep(100 * time.Millisecond) {
			if asked := time.Now(); g.token(t) != first || time.Since(asked) != 0 {
				t.Fatalf("at %s: waited %s", time.Since(start), time.Since(asked))
			}
		}
		if _, err := g.Token(t.Context()); err == nil || errors.Is(err, machineclient.ErrRejected) || g.mints.Load() > 20 {
			t.Errorf("after expiry: %v, with %d mints", err, g.mints.Load())
		}
		g.fault.Store(nil)
		time.Sleep(8 * time.Second)
		if g.token(t) == first {
			t.Error("got the expired token")
		}
		if strings.Count(log.String(), "cannot renew") != 1 {
			t.Errorf("got the log %s", &log)
		}
	})
}

func TestRetryAfterHoldsMintsBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newRig(t, machineclient.Config{})
		g.fail(answer(429, "", http.Header{"Retry-After": {"30"}}))
		for range 30 {
			if _, err := g.Token(t.Context()); err == nil {
				t.Fatal("got a token")
			}
			g.fault.Store(nil)
			time.Sleep(time.Second)
		}
		g.token(t)
		g.wantMints(t, 2)
	})
}

func TestTheLifetimeComesFromClerksClock(t *testing.T) {
	for body, wantMints := range map[string]int64{
		`{"token":"t","created_at":1000,"expiration":3601000}`:                2,
		`{"token":"t","created_at":4000000000000,"expiration":4000003600000}`: 2,
		`{"token":"t","created_at":1000,"expiration":null}`:                   1,
	} {
		synctest.Test(t, func(t *testing.T) {
			g := newRig(t, machineclient.Config{})
			g.fail(answer(201, body, nil))
			for range 4 {
				g.token(t)
				time.Sleep(20 * time.Minute)
			}
			g.wantMints(t, wantMints)
		})
	}
}

func TestAFailedMintNamesItsCauseAndNoSecret(t *testing.T) {
	for want, tc := range map[string]struct {
		fault    roundTripper
		rejected bool
	}{
		"CLERK_MACHINE_SECRET_KEY":     {fault: answer(401, "ak_HUSH", nil), rejected: true},
		"redirects are not":            {fault: answer(307, "", http.Header{"Location": {"/HUSH"}}), rejected: true},
		"408":                          {fault: answer(408, "", nil), rejected: false},
		"409 Conflict (try_again)":     {fault: answer(409, `{"errors":[{"code":"try_again"}]}`, nil), rejected: false},
		"machine_token_reserved_claim": {fault: answer(400, `{"errors":[{"code":"machine_token_reserved_claim","message":"HUSH"}]}`, nil), rejected: true},
		"the plan's cap":               {fault: answer(403, `{"errors":[{"code":"quota_exceeded"}]}`, nil), rejected: true},
		"503":                          {fault: answer(503, "ak_HUSH", nil), rejected: false},
		"holds no token":               {fault: answer(201, `{"token":"HUSH\n"}`, nil), rejected: false},
		"already expired":              {fault: answer(201, `{"token":"HUSH","expiration":1}`, nil), rejected: false},
	} {
		g := newRig(t, machineclient.Config{})
		g.fail(tc.fault)
		_, err := g.Token(t.Context())
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "HUSH") || errors.Is(err, machineclient.ErrRejected) != tc.rejected {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestNewReportsEveryMistake(t *testing.T) {
	cfg := machineclient.Config{MachineSecretKey: "sk_test_HUSH", APIURL: "http://a.test", Lifetime: 60, Claims: []int{1}}
	_, err := machineclient.New(cfg)
	for _, want := range []string{"belongs in CLERK_SECRET_KEY", "GINMACHINE_ALLOW_HTTP", "whole seconds", "JSON object"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q is missing from %v", want, err)
		}
	}
	g := newRig(t, machineclient.Config{})
	token := g.token(t)
	if text := fmt.Sprintf("%v %+v %#[2]v %+v %[3]s", err, cfg, g.Source); strings.Contains(text, "HUSH") || strings.Contains(text, token) {
		t.Errorf("a secret shows in %s", text)
	}
}

func TestTheAudienceIsMintedAsAud(t *testing.T) {
	t.Setenv("GINMACHINE_CALL_AUDIENCE", ` "mch_api" `)
	fromEnv, _ := machineclient.ConfigFromEnv()
	for _, claims := range []any{nil, map[string]int{"n": 1}} {
		g := newRig(t, machineclient.Config{Audience: fromEnv.Audience, Claims: claims})
		cfg := g.issuer.Config()
		cfg.Audience = "mch_api"
		auth, err := ginmachine.New(t.Context(), cfg)
		if err != nil {
			t.Fatal(err)
		}
		var got struct{ N int }
		if m, err := auth.Verify(t.Context(), g.token(t)); err != nil || m.Claims(&got) != nil || (got.N == 1) != (claims != nil) {
			t.Errorf("got %+v, %v", got, err)
		}
		auth.Close()
	}
	for want, cfg := range map[string]machineclient.Config{
		"one value": {Audience: "mch_a, mch_b"},
		"keep one":  {Audience: "mch_a", Claims: map[string]string{"aud": "mch_b"}},
	} {
		if _, err := machineclient.New(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
