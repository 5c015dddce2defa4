package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// The commands are tested in process, in package machinecli. These tests are about the starter as a real process.

func TestTheRealBinaryRunsItsJobWithNoSettings(t *testing.T) {
	t.Parallel()
	binary := built(t, shippedApp)
	p := startBinary(t, binary, t.TempDir(), "")
	p.await(`job succeeded job=report machine=mch_\w{27} `)

	with := p.await(`(?m)^  curl -i -X POST -H "Authorization: Bearer (\S+)" (\S+)$`)
	without := p.await(`(?m)^  curl -i -X POST (\S+)$`)
	rig.Eventually(t, "the first curl line gets 200", func() bool { // a tick may hold the lock
		got := request(t.Context(), http.MethodPost, with[1], with[0], "")
		return got.Status == http.StatusOK && got.MachineID == "mch_localScheduler0000000000000"
	})
	if got := request(t.Context(), http.MethodPost, without[0], "", ""); got.Status != http.StatusUnauthorized {
		t.Errorf("the second curl line got %d", got.Status)
	}
	p.await(`tick succeeded key=report@`)
	page := p.await(`status page is at (\S+)\s`)[0]
	rig.WantText(t, fetch(page)+fetch(page+"/?job=report"), "report", "digest", "Europe/Berlin", "succeeded")

	p.signal(os.Interrupt)
	if out := p.exit(0); strings.Contains(out, "GIN") || strings.Contains(out, "ak_") || strings.Count(out, with[0]) != 1 {
		t.Error("the output has noise or a secret")
	}
}

func TestTheAppsOwnRoutesAndRefusals(t *testing.T) {
	t.Parallel()
	instance := machinetest.New()
	api := start(t, "serve", "CLERK_JWT_KEY="+instance.PublicKey(), "CRON_MACHINES=mch_a", "OPS_ADDR=127.0.0.1:0").url()
	other := instance.TokenWithClaims("mch_b", map[string]any{"n": int64(9007199254740993)})
	for _, tc := range []struct{ route, token, want string }{
		{route: "POST /cron/none", want: `401 {"code":"missing_token","error":"No machine token provided","message":"Unauthorized"}`},
		{route: "POST /cron/report", token: other, want: `403 {"code":"forbidden","error":"This machine may not use this route","message":"Forbidden"}`},
		{route: "GET /cron/report", want: `405 {"message":"Method Not Allowed"}`},
		{route: "GET /whoami", token: other, want: `"n":9007199254740993,`},
		{route: "GET /healthz", want: `200 {"message":"OK"}`},
		{route: "GET /readyz", want: `200 {"message":"OK"}`},
		{route: "GET /", want: `404 {"message":"Not Found"}`},
		{route: "GET /metrics", want: `404 {"message":"Not Found"}`},
	} {
		method, path, _ := strings.Cut(tc.route, " ")
		got := request(t.Context(), method, api+path, tc.token, "")
		rig.WantText(t, fmt.Sprint(got.Status, " ", got.Body), tc.want)
	}

	keyless := start(t, "serve", "LOCAL_ISSUER_URL=http://127.0.0.1:"+rig.FreePort(t)).url()
	rig.WantText(t, fetch(keyless+"/healthz")+fetch(keyless+"/readyz"), `"OK"`, "The keys are not loaded")
}

func TestTheLogCanBeJSON(t *testing.T) {
	t.Parallel()
	p := start(t, "serve", "LOG_FORMAT=json", "CLERK_JWT_KEY="+machinetest.New().PublicKey(), "REPORT_SCHEDULE=@daily")
	p.await("API listening")
	p.signal(os.Interrupt)
	for line := range strings.Lines(p.exit(0) + start(t, "serve", "LOG_FORMAT=JSON").exit(1)) {
		if !json.Valid([]byte(line)) {
			t.Errorf("got the line %s", line)
		}
	}
}

func TestTrustedProxiesDecideWhoseAddressCounts(t *testing.T) {
	// Junk from one client must leave half of the allowance to others, and junk from many behind one proxy a quarter.
	c := newStorelessCluster(t)
	checked := map[string]int{}
	for _, proxies := range []string{"none", "127.0.0.1, 10.0.0.0/8"} {
		url := c.start("serve", "TRUSTED_PROXIES="+proxies).url() + "/whoami"
		for i := range 60 {
			req, _ := http.NewRequest(http.MethodGet, url, nil)
			req.Header = http.Header{"Authorization": {fmt.Sprint("mt_junk", i)}, "X-Forwarded-For": {fmt.Sprint("192.0.2.", i)}}
			resp, err := http.DefaultClient.Do(req)
			if err != nil {
				t.Fatal(err)
			}
			resp.Body.Close()
			if resp.StatusCode != http.StatusUnauthorized {
				break
			}
			checked[proxies]++
		}
	}
	if checked["none"]+5 > checked["127.0.0.1, 10.0.0.0/8"] {
		t.Errorf("got %v", checked)
	}
}
