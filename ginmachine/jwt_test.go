package ginmachine_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestTheLogExplainsARefusal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		now := time.Now().Unix()

		wantCode(t, auth, otherIssuer().TokenWithClaims(cronID, claims{"iss": "https://other\nlevel=INFO"}), ginmachine.ErrUnknownKey)
		wantCode(t, auth, clerk.TokenWithClaims(cronID, claims{"nbf": now + 90}), ginmachine.ErrNotYetValid)
		wantCode(t, auth, clerk.TokenWithClaims(cronID, claims{"exp": now - 42}), ginmachine.ErrExpired)

		rig.WantText(t, clerk.log.String(), `claims kid \"ins_`, "https://other", `CLERK_SECRET_KEY (SecretKey), with kids [\"ins_`, "starts in 1m30s", "expired 42s ago")
		rig.WantNoText(t, clerk.log.String(), "\nlevel=INFO", clerk.Config().SecretKey)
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
