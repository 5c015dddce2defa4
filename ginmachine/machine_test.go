package ginmachine_test

import (
	"slices"
	"testing"
)

func TestMachineIsImmutableAndComplete(t *testing.T) {
	issuer := sharedIssuer()
	auth := newAuth(t, issuer.Config())
	token := issuer.TokenWithClaims(cronID, claims{"jti": "mt_1", "scopes": "mch_a", "exp": 4102444800.5})
	for range 2 {
		m, err := auth.Verify(t.Context(), token)
		if err != nil {
			t.Fatal(err)
		}
		if m.TokenID() != "mt_1" || !slices.Equal(m.Scopes(), []string{"mch_a"}) || m.ExpiresAt().UnixMilli() != 4102444800500 {
			t.Errorf("got %q, %q, %v", m.TokenID(), m.Scopes(), m.ExpiresAt())
		}
		m.Scopes()[0] = "mch_changed"
	}
}
