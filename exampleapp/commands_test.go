package main

import (
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func TestTheRealBinaryRunsItsJobWithNoSettings(t *testing.T) {
	t.Parallel()
	binary := filepath.Join(t.TempDir(), "app.exe")
	if out, err := exec.Command("go", "build", "-o", binary, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	p := startBinary(t, binary, "")
	p.await(`job succeeded job=report machine=mch_\w{27} `)

	with := p.await(`(?m)^  curl -i -X POST -H "Authorization: Bearer (\S+)" (\S+)$`)
	without := p.await(`(?m)^  curl -i -X POST (\S+)$`)
	eventually(t, "the first curl line gets 200", func() bool { // a tick may hold the lock
		got := request(t.Context(), http.MethodPost, with[1], with[0], "")
		return got.Status == http.StatusOK && got.MachineID == localScheduler.ID
	})
	if got := request(t.Context(), http.MethodPost, without[0], "", ""); got.Status != http.StatusUnauthorized {
		t.Errorf("the second curl line got %d", got.Status)
	}
	p.await(`(?s)tick succeeded.*tick succeeded`)

	taken := "ADDR=" + strings.TrimPrefix(p.url(), "http://")
	wantText(t, startBinary(t, binary, "", taken).exit(1), "port is taken", "ADDR=")

	p.signal(os.Interrupt)
	if out := p.exit(0); strings.Contains(out, "GIN") || strings.Contains(out, "ak_") || strings.Count(out, with[0]) != 1 {
		t.Error("the output has noise or a secret")
	}
}

func TestAMistakeStopsACommandAndNamesItsVariable(t *testing.T) {
	t.Parallel()
	issuer := httptest.NewServer(newLocalIssuer())
	defer issuer.Close()
	local := "LOCAL_ISSUER_URL=" + issuer.URL
	for _, tc := range []struct {
		args   string
		env    []string
		status int
		want   []string
	}{
		{"serve", nil, 1, []string{"CLERK_PEM_PUBLIC_KEY", "CLERK_JWKS_URL", "CLERK_SECRET_KEY", "CLERK_PUBLISHABLE_KEY"}},
		{"serve", []string{local, "CRON_MACHINES="}, 1, []string{"CRON_MACHINES"}},
		{"serve", []string{local, "CRON_MACHINES= , "}, 1, []string{"CRON_MACHINES"}},
		{"serve", []string{"CRON_MACHINES=mch_a,ak_HUSH", "JOB_TIMEOUT=5", "ADDR=3000", "REDIS_URL=HUSH"}, 1, []string{"CRON_MACHINES: entry 2", "JOB_TIMEOUT", "ADDR", "REDIS_URL", "CLERK_SECRET_KEY"}},
		{"dev", []string{"CRON_SCHEDULE=CRON_TZ=UTC", "CRON_JOB=none", "ADDR=0.0.0.0:0"}, 1, []string{"CRON_SCHEDULE", "CRON_JOB", "loopback"}},
		{"schedule", nil, 1, []string{"CRON_SCHEDULE", "APP_URL", "CLERK_MACHINE_SECRET_KEY"}},
		{"schedule", []string{"CLERK_MACHINE_SECRET_KEY=ak_HUSH", "CLERK_API_URL=" + issuer.URL, "CRON_SCHEDULE=@daily", "APP_URL=" + issuer.URL}, 1, []string{"CLERK_MACHINE_SECRET_KEY", "401"}},
		{"trigger report", []string{"CLERK_MACHINE_SECRET_KEY=ak_HUSH", "CLERK_API_URL=" + issuer.URL, "APP_URL=http://api.invalid"}, 1, []string{"APP_URL", "GINMACHINE_ALLOW_HTTP"}},
		{"trigger", nil, 2, []string{"Commands:"}},
		{"trigger ../whoami", nil, 2, []string{"job's name"}},
		{"serve now", nil, 2, []string{"no arguments"}},
		{"bogus", nil, 2, []string{"no such command"}},
	} {
		out := start(t, tc.args, tc.env...).exit(tc.status)
		if wantText(t, out, tc.want...); strings.Contains(out, "HUSH") {
			t.Errorf("a secret shows in:\n%s", out)
		}
	}
}

func TestTheCommandsWorkTogether(t *testing.T) {
	t.Parallel()
	issuer := start(t, "issuer").url()
	local := "LOCAL_ISSUER_URL=" + issuer
	api := start(t, "serve", local, `CRON_MACHINES="mch_a, `+localScheduler.ID+`"`)
	app, addr := "APP_URL="+api.url()+"/", "ADDR="+strings.TrimPrefix(api.url(), "http://")
	as := func(m machinetest.Machine) []string {
		return []string{"CLERK_API_URL=" + issuer, "CLERK_MACHINE_SECRET_KEY=" + m.SecretKey, app}
	}

	for args, prefix := range map[string]string{"token": "ey", "token -opaque": "mt_"} {
		token := strings.TrimSpace(start(t, args, as(localScheduler)...).exit(0))
		if got := request(t.Context(), http.MethodGet, api.url()+"/whoami", token, ""); got.MachineID != localScheduler.ID || !strings.HasPrefix(token, prefix) {
			t.Errorf("%s: got %+v", args, got)
		}
	}
	first := start(t, "trigger report -key k", as(localScheduler)...).exit(0)
	if again := start(t, "trigger --key=k report", as(localScheduler)...).exit(0); again != first || !strings.Contains(first, "runId") {
		t.Errorf("got %s and then %s", first, again)
	}
	wantText(t, start(t, "trigger report", as(localGuest)...).exit(1), "403")
	wantText(t, start(t, "trigger none", local, app).exit(1), "404")

	scheduler := start(t, "schedule", local, app, "CRON_SCHEDULE=TZ=Asia/Tokyo @yearly")
	scheduler.await(`scheduler started job=report next=\d{4}-12-31T15:00:00Z`)
	scheduler.signal(os.Interrupt)
	scheduler.exit(0)

	start(t, "healthcheck", addr).exit(0)
	api.signal(os.Interrupt)
	api.exit(0)
	start(t, "healthcheck", addr).exit(1)
}

func TestAnyClerkSettingEndsTrustInTheLocalIssuer(t *testing.T) {
	t.Parallel()
	local := httptest.NewServer(newLocalIssuer())
	defer local.Close()
	instance := machinetest.New()
	api := start(t, "serve", "LOCAL_ISSUER_URL="+local.URL, "CLERK_JWT_KEY="+instance.PublicKey())
	tokens := map[string]int{instance.Token("mch_a"): http.StatusOK}
	for _, args := range []string{"token", "token -opaque"} {
		tokens[strings.TrimSpace(start(t, args, "CLERK_API_URL="+local.URL, "CLERK_MACHINE_SECRET_KEY="+localScheduler.SecretKey).exit(0))] = http.StatusUnauthorized
	}
	for token, want := range tokens {
		if got := request(t.Context(), http.MethodPost, api.url()+"/cron/report", token, ""); got.Status != want {
			t.Errorf("got %d, want %d", got.Status, want)
		}
	}
}
