package ginmachine_test

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// eachSource judges each case twice with each key source, the second time from the cache.
func eachSource(t *testing.T, folder string, cases []tokenCase, judge func(*testing.T, *ginmachine.Authenticator, tokenCase) reply) {
	jwks := readFile(t, folder+"jwks.json")
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path + " " + r.Header.Get("Authorization") + " " + r.Header.Get("Clerk-API-Version") {
		case "/.well-known/jwks.json  ", "/v1/jwks Bearer sk_test_cases 2026-05-12":
			fmt.Fprint(w, jwks)
		default:
			http.NotFound(w, r)
		}
	}))
	defer server.Close()

	for source, cfg := range map[string]ginmachine.Config{
		"PEM":             {PublicKey: readFile(t, folder+"public.pem")},
		"JWKS URL":        {JWKSURL: server.URL + "/.well-known/jwks.json"},
		"Backend API":     {SecretKey: "sk_test_cases", APIURL: server.URL},
		"publishable key": {PublishableKey: "pk_test_" + base64.RawStdEncoding.EncodeToString([]byte(server.Listener.Addr().String()+"$"))},
	} {
		var log rig.Log
		cfg.HTTPClient, cfg.Logger = server.Client(), log.Logger()
		auth := newAuth(t, cfg)
		for _, c := range cases {
			t.Run(source+"/"+c.Name, func(t *testing.T) {
				for range 2 {
					got := judge(t, auth, c)
					for _, part := range c.Parts {
						if len(part) > 20 {
							rig.WantNoText(t, log.String()+got.Body.String(), part)
						}
					}
				}
			})
		}
	}
}

func TestEveryCaseGetsItsVerdictFromEveryKeySource(t *testing.T) {
	eachSource(t, "", loadCases(t), func(t *testing.T, auth *ginmachine.Authenticator, c tokenCase) reply {
		got := send(guards(auth.Require()), c.headers()...)
		checkCase(t, c, got)
		return got
	})
}

func TestEverySessionCaseGetsItsVerdictFromEveryKeySource(t *testing.T) {
	statuses := map[string]int{"accept": http.StatusOK, "reject": http.StatusUnauthorized, "forbid": http.StatusForbidden}
	eachSource(t, "sessions/", readCases(t, "sessions/tokens.json", 30), func(t *testing.T, auth *ginmachine.Authenticator, c tokenCase) reply {
		got := send(guards(auth.Accept(ginmachine.Users{Origins: c.Origins})), c.headers()...)
		if got.Code != statuses[c.Want] || got.code != c.Code || got.reached != (c.Want == "accept") {
			t.Fatalf("got %d %s, want %s %s", got.Code, got.Body, c.Want, c.Code)
		}
		if got.reached && (describe(got.caller) != "session_token "+c.Subject+"  []" || got.machine != nil) {
			t.Errorf("got %s", describe(got.caller))
		}
		return got
	})
}

func checkCase(t *testing.T, c tokenCase, got reply) {
	t.Helper()
	if c.Want == "reject" {
		if got.Code != http.StatusUnauthorized || got.reached || (c.Code != "" && got.code != c.Code) {
			t.Fatalf("got %d %s, handler ran: %v; want 401 %s", got.Code, got.Body, got.reached, c.Code)
		}
		return
	}
	if got.machine == nil {
		t.Fatalf("got %d %s", got.Code, got.Body)
	}
	if got.machine.ID() != c.MachineID || !slices.Equal(got.machine.Scopes(), c.Scopes) {
		t.Errorf("got %s with scopes %q, want %s with %q", got.machine.ID(), got.machine.Scopes(), c.MachineID, c.Scopes)
	}
	var claims map[string]any
	if err := got.machine.Claims(&claims); err != nil {
		t.Fatal(err)
	}
	encoded, _ := json.Marshal(claims)
	rig.WantText(t, string(encoded), c.ClaimsContain)
}

func TestTheContextBoundsStartUpOnly(t *testing.T) {
	issuer := machinetest.New()
	ctx, cancel := context.WithCancel(t.Context())
	auth, err := ginmachine.New(ctx, issuer.Config())
	if err != nil {
		t.Fatal(err)
	}
	defer auth.Close()
	cancel()
	issuer.RotateKey()
	wantCode(t, auth, issuer.Token(cronID), admitted)

	if _, err := ginmachine.New(ctx, issuer.Config()); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v from a cancelled start-up", err)
	}
}

func TestTwoAuthenticatorsShareNothing(t *testing.T) {
	first, second := sharedIssuer(), otherIssuer()
	a, b := newAuth(t, first.Config()), newAuth(t, second.Config())
	for _, token := range []string{first.Token(cronID), first.OpaqueToken(cronID)} {
		wantCode(t, a, token, admitted)
		if got := send(guards(a.Require(), b.Require()), token); got.reached || got.Code != http.StatusUnauthorized {
			t.Errorf("the second authenticator trusted the first: %d", got.Code)
		}
	}
	a.Close()
	wantCode(t, b, second.Token(cronID), admitted)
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

func TestCloseEndsCallsInFlightAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		clerk.fail(hang)
		go wantCode(t, auth, clerk.ForeignToken(cronID), ginmachine.ErrUnknownKey)
		go wantCode(t, auth, clerk.OpaqueToken(cronID), ginmachine.ErrUnavailable)
		synctest.Wait()
		if d := timed(auth.Close); d != 0 || auth.Ready() {
			t.Errorf("Close took %s, ready: %v", d, auth.Ready())
		}
		synctest.Wait()
	})
}

func TestCloseLeavesNoGoroutine(t *testing.T) {
	issuer := sharedIssuer()
	server := httptest.NewServer(issuer)
	defer server.Close()
	before := goleak.IgnoreCurrent()

	auth := newAuth(t, ginmachine.Config{SecretKey: issuer.Config().SecretKey, APIURL: server.URL})
	wantCode(t, auth, issuer.Token(cronID), admitted)
	wantCode(t, auth, issuer.OpaqueToken(cronID), admitted)
	wantCode(t, auth, issuer.ForeignToken(cronID), ginmachine.ErrUnknownKey)
	auth.Close()
	goleak.VerifyNone(t, before)
}

func TestAFailedNewLeavesNoConnection(t *testing.T) {
	server := httptest.NewServer(sharedIssuer())
	defer server.Close()
	before := goleak.IgnoreCurrent()
	if _, err := ginmachine.New(t.Context(), ginmachine.Config{SecretKey: "sk_test_wrong", APIURL: server.URL}); err == nil {
		t.Fatal("a wrong key was taken")
	}
	goleak.VerifyNone(t, before)
}

func TestCloseWaitsForARefreshInFlight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		began, ended := make(chan struct{}), make(chan struct{})
		clerk.fail(func(r *http.Request) (*http.Response, error) {
			close(began)
			defer close(ended)
			defer time.Sleep(time.Second) // slow to notice that it is cancelled
			return hang(r)
		})
		<-began
		auth.Close()
		select {
		case <-ended:
		default:
			t.Error("Close returned first")
			<-ended
		}
	})
}
