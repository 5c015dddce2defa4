package machinetest_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

func TestOnlyTheHelperPutsScopesInAJWT(t *testing.T) {
	issuer := machinetest.New()
	caller := issuer.AddMachine(machinetest.Machine{Scopes: []string{"mch_api"}})
	cfg := issuer.Config()
	cfg.Audience = "mch_api"
	auth, err := ginmachine.New(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	defer auth.Close()
	if _, err := auth.Verify(t.Context(), issuer.Token(caller.ID)); err != nil {
		t.Error(err)
	}
	_, minted := call(t, issuer, "POST /m2m_tokens", caller.SecretKey, `{"token_format":"jwt"}`)
	if _, err := auth.Verify(t.Context(), minted["token"].(string)); !errors.Is(err, ginmachine.ErrWrongAudience) || !strings.Contains(err.Error(), "GINMACHINE_CALL_AUDIENCE") {
		t.Errorf("got %v", err)
	}
}
