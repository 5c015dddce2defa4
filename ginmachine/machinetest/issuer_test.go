package machinetest_test

import (
	"errors"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

func TestEachKindOfTokenGetsItsVerdict(t *testing.T) {
	issuer := machinetest.New()
	auth, err := ginmachine.New(t.Context(), issuer.Config())
	if err != nil {
		t.Fatal(err)
	}
	defer auth.Close()
	for token, want := range map[string]error{
		issuer.Token("mch_a"):        nil,
		issuer.OpaqueToken("mch_a"):  nil,
		issuer.ExpiredToken("mch_a"): ginmachine.ErrExpired,
		issuer.ForeignToken("mch_a"): ginmachine.ErrUnknownKey,
		issuer.UserToken():           ginmachine.ErrNotMachineToken,
	} {
		if _, err := auth.Verify(t.Context(), token); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}
