package ginmachine_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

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

func TestACookieIsNoToken(t *testing.T) {
	issuer := sharedIssuer()
	withCookie := func(c *gin.Context) { c.Request.Header.Set("Cookie", "__session="+issuer.UserToken()) }
	if got := send(guards(withCookie, newAuth(t, issuer.Config()).Accept(users{}))); got.code != ginmachine.ErrMissingToken {
		t.Errorf("got %d %s", got.Code, got.Body)
	}
}

func TestTheUsualSpellingOfBearerIsReadLikeAnyOther(t *testing.T) {
	issuer := sharedIssuer()
	guard := guards(newAuth(t, issuer.Config()).Require())
	edges := []string{"", " ", "\t", "\n", " \t", "é"}
	for _, token := range []string{"", issuer.Token(cronID)} {
		for _, before := range edges {
			for _, after := range edges {
				rest := " " + before + token + after
				if got, want := send(guard, "Bearer"+rest), send(guard, "bearer"+rest); got.code != want.code {
					t.Errorf("between %q and %q: got %q, want %q", before, after, got.code, want.code)
				}
			}
		}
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
