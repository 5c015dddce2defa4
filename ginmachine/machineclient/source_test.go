package machineclient_test

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/oauth2"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
)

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
