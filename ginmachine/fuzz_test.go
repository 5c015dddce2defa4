package ginmachine_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
)

// fuzzCases returns an authenticator, and the only tokens that it may accept:
// nobody has the private key to sign another.
func fuzzCases(f *testing.F, cacheBytes int) (auth *ginmachine.Authenticator, cases []tokenCase, identity map[string]string) {
	f.Helper()
	cases, identity = loadCases(f), map[string]string{}
	auth = newAuth(f, ginmachine.Config{PublicKey: readFile(f, "public.pem"), CacheBytes: cacheBytes})
	for _, c := range cases {
		if c.Want == "accept" {
			identity[c.token()] = c.MachineID
			if _, err := auth.Verify(f.Context(), c.token()); err != nil { // into the cache, if there is one
				f.Fatal(err)
			}
		}
	}
	return auth, cases, identity
}

func FuzzHeader(f *testing.F) {
	auth, cases, identity := fuzzCases(f, 0)
	for _, c := range cases {
		f.Add(strings.Join(c.headers(), ""))
	}
	f.Fuzz(func(t *testing.T, header string) {
		strict, lax := send(guards(auth.Require()), header), send(guards(auth.Optional()), header)
		if strict.machine != lax.machine {
			t.Fatal("Require and Optional found different machines")
		}
		if strict.machine == nil {
			if strict.reached || strict.Code != http.StatusUnauthorized {
				t.Fatalf("got %d, handler ran: %v", strict.Code, strict.reached)
			}
			return
		}
		if words := strings.Fields(header); len(words) > 2 || identity[words[len(words)-1]] != strict.machine.ID() {
			t.Fatalf("an altered header was accepted as %s", strict.machine.ID())
		}
	})
}

func FuzzToken(f *testing.F) {
	cached, cases, identity := fuzzCases(f, 0)
	uncached, _, _ := fuzzCases(f, -1)
	for _, c := range cases {
		f.Add(c.token())
	}
	f.Fuzz(func(t *testing.T, token string) {
		m, err := cached.Verify(t.Context(), token)
		if _, plainErr := uncached.Verify(t.Context(), token); codeOf(err) != codeOf(plainErr) {
			t.Fatalf("cached: %v; uncached: %v", err, plainErr)
		}
		if err == nil && identity[token] != m.ID() {
			t.Fatalf("an altered token was accepted as %s", m.ID())
		}
	})
}
