package main

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

func TestCronAdmitsOnlyMachines(t *testing.T) {
	issuer := machinetest.New()
	auth, err := ginmachine.New(t.Context(), issuer.Config())
	if err != nil {
		t.Fatal(err)
	}
	defer auth.Close()

	for token, want := range map[string]int{issuer.Token("mch_cron"): 200, issuer.UserToken(): 401} {
		req, w := httptest.NewRequest(http.MethodPost, "/cron", nil), httptest.NewRecorder()
		req.Header.Set("Authorization", "Bearer "+token)
		if newRouter(auth).ServeHTTP(w, req); w.Code != want {
			t.Errorf("got %d, want %d", w.Code, want)
		}
	}
}
