package main

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineprom"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// testRoutes trust the issuer, and let only mch_scheduler use the cron routes.
// Give them stand-ins for their dependencies here.
func testRoutes(t *testing.T, issuer *machinetest.Issuer) (api, ops http.Handler) {
	t.Helper()
	auth, err := ginmachine.New(t.Context(), issuer.Config())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(auth.Close)
	cron, err := machinecron.NewServer(t.Context(), machinecron.Config{})
	if err != nil {
		t.Fatal(err)
	}
	metrics := machineprom.New(auth, cron)
	api, err = apiRoutes(&machinecli.Settings{Machines: []string{"mch_scheduler"}}, &deps{}, auth, cron, metrics)
	if err != nil {
		t.Fatal(err)
	}
	return api, opsRoutes(cron, metrics)
}

func get(h http.Handler, path, token string) *httptest.ResponseRecorder {
	req, w := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
	req.Header.Set("Authorization", "Bearer "+token)
	h.ServeHTTP(w, req)
	return w
}

func TestOnlyTheSchedulerMayListTheJobs(t *testing.T) {
	issuer := machinetest.New()
	api, _ := testRoutes(t, issuer)
	for name, tc := range map[string]struct {
		token string
		want  int
	}{
		"the scheduler":    {token: issuer.Token("mch_scheduler"), want: http.StatusOK},
		"a signed-in user": {token: issuer.UserToken(), want: http.StatusUnauthorized},
		"another machine":  {token: issuer.Token("mch_other"), want: http.StatusForbidden},
	} {
		if got := get(api, "/cron", tc.token); got.Code != tc.want {
			t.Errorf("%s: got %d %s", name, got.Code, got.Body)
		}
	}
}

func TestARefusalIsCounted(t *testing.T) {
	api, ops := testRoutes(t, machinetest.New())
	get(api, "/cron", "")
	if got := get(ops, "/metrics", "").Body.String(); !strings.Contains(got, `ginmachine_requests_total{code="missing_token"} 1`) {
		t.Errorf("got %s", got)
	}
}
