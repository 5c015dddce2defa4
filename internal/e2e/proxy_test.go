package e2e

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestALongJobBehindNginxRunsOnceAndItsOutcomeIsKnown(t *testing.T) {
	c := newCluster(t)
	api := c.start("serve", "GATED_SCHEDULE=@every 1s")
	url, proxyLog := rig.StartNginx(t, "", `location / { proxy_pass `+api.url()+`; proxy_read_timeout 500ms; }`)
	app := "APP_URL=" + url

	for i, tc := range []struct {
		command string
		failure string // of the job, or "" for a success
		want    string
		status  int
	}{
		{command: "trigger gated", failure: "broken", want: "did not succeed (failed", status: 1},
		{command: "trigger gated", want: `"result":"through"`},
		{command: "trigger gated -due", want: `"attempt":1`},
		{command: "schedule", want: "tick succeeded"},
	} {
		c.closeGate()
		caller := c.start(tc.command, app)
		cut := regexp.MustCompile(fmt.Sprintf(`(?s)(?:timed out.*?"POST .*){%d}`, i+1))
		rig.Eventually(t, "nginx cuts the request", func() bool { return cut.MatchString(proxyLog.String()) })
		if n := strings.Count(api.output(), "at the gate"); n != i+1 {
			t.Fatalf("%s: %d runs so far", tc.command, n)
		}
		write(t, c.gate, tc.failure)
		caller.await(regexp.QuoteMeta(tc.want))
		if tc.command != "schedule" {
			caller.exit(tc.status)
		}
	}
}

func TestTicksRunAndALocationResolvesBehindNginxThatStripsAPrefix(t *testing.T) {
	c := newCluster(t)
	api := c.start("serve", "REPORT_SCHEDULE=@every 1s")
	url, _ := rig.StartNginx(t, "", `location /api/cron/ { proxy_pass `+api.url()+`/cron/; proxy_set_header X-Forwarded-Prefix /api; }`)
	c.start("schedule", "APP_URL="+url+"/api").await("tick succeeded")

	req, _ := http.NewRequest(http.MethodPost, url+"/api/cron/gated", nil)
	req.Header = http.Header{"Authorization": {c.token}, "Prefer": {"respond-async"}}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	rig.WantText(t, request(t.Context(), http.MethodGet, url+resp.Header.Get("Location"), c.token, "").Body, "running")
}

func TestASchedulerThatTheAPIRefusesIsAliveButNotReady(t *testing.T) {
	rig.Slow(t)
	c := newCluster(t)
	api, address := c.start("serve", "CRON_MACHINES=mch_other"), "127.0.0.1:"+rig.FreePort(t)
	c.start("schedule", "APP_URL="+api.url(), "HEALTH_ADDR="+address)
	rig.Eventually(t, "it is not ready", func() bool { return strings.Contains(fetch("http://"+address+"/readyz"), "does not serve") })
	rig.WantText(t, fetch("http://"+address+"/healthz"), "ok")
}
