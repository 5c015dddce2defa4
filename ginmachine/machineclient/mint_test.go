package machineclient_test

import (
	"errors"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
)

func TestTheLifetimeComesFromClerksClock(t *testing.T) {
	for body, wantMints := range map[string]int64{
		`{"token":"t","created_at":1000,"expiration":3601000}`:                2,
		`{"token":"t","created_at":4000000000000,"expiration":4000003600000}`: 2,
		`{"token":"t","created_at":1000,"expiration":null}`:                   1,
	} {
		synctest.Test(t, func(t *testing.T) {
			g := newRig(t, machineclient.Config{})
			g.fail(answer(201, body, nil))
			for range 4 {
				g.token(t)
				time.Sleep(20 * time.Minute)
			}
			g.wantMints(t, wantMints)
		})
	}
}

func TestAFailedMintNamesItsCauseAndNoSecret(t *testing.T) {
	for want, tc := range map[string]struct {
		fault    roundTripper
		rejected bool
	}{
		"CLERK_MACHINE_SECRET_KEY":     {fault: answer(401, "ak_HUSH", nil), rejected: true},
		"redirects are not":            {fault: answer(307, "", http.Header{"Location": {"/HUSH"}}), rejected: true},
		"408":                          {fault: answer(408, "", nil), rejected: false},
		"409 Conflict (try_again)":     {fault: answer(409, `{"errors":[{"code":"try_again"}]}`, nil), rejected: false},
		"machine_token_reserved_claim": {fault: answer(400, `{"errors":[{"code":"machine_token_reserved_claim","message":"HUSH"}]}`, nil), rejected: true},
		"the plan's cap":               {fault: answer(403, `{"errors":[{"code":"quota_exceeded"}]}`, nil), rejected: true},
		"503":                          {fault: answer(503, "ak_HUSH", nil), rejected: false},
		"holds no token":               {fault: answer(201, `{"token":"HUSH\n"}`, nil), rejected: false},
		"already expired":              {fault: answer(201, `{"token":"HUSH","expiration":1}`, nil), rejected: false},
	} {
		g := newRig(t, machineclient.Config{})
		g.fail(tc.fault)
		_, err := g.Token(t.Context())
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "HUSH") || errors.Is(err, machineclient.ErrRejected) != tc.rejected {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
