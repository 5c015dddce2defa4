package ginmachine_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

type tokenCase struct {
	Name          string
	Authorization *string
	Parts         []string
	Want          string
	MachineID     string
	Scopes        []string
	ClaimsContain string
	Code          ginmachine.Code
	Origins       []string
	Subject       string
}

func (c tokenCase) token() string { return strings.Join(c.Parts, ".") }

func (c tokenCase) headers() []string {
	if c.Authorization == nil {
		return nil
	}
	return []string{strings.ReplaceAll(*c.Authorization, "{token}", c.token())}
}

func loadCases(t testing.TB) []tokenCase { return readCases(t, "tokens.json", 65) }

func readCases(t testing.TB, file string, count int) []tokenCase {
	t.Helper()
	var cases []tokenCase
	if err := json.Unmarshal([]byte(readFile(t, file)), &cases); err != nil || len(cases) != count {
		t.Fatalf("read %d cases: %v", len(cases), err)
	}
	return cases
}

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
