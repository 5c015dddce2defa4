package e2e

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// As in machinecli's local.go.
var (
	localScheduler = machinetest.Machine{ID: "mch_localScheduler0000000000000", SecretKey: "ak_localScheduler000000000000000000"}
	localGuest     = machinetest.Machine{SecretKey: "ak_localGuest0000000000000000000000"}
)

func TestTheRealBinaryRunsItsJobWithNoSettings(t *testing.T) {
	t.Parallel()
	binary := built(t, shippedApp)
	p := startBinary(t, binary, t.TempDir(), "")
	p.await(`job succeeded job=report machine=mch_\w{27} `)

	with := p.await(`(?m)^  curl -i -X POST -H "Authorization: Bearer (\S+)" (\S+)$`)
	without := p.await(`(?m)^  curl -i -X POST (\S+)$`)
	rig.Eventually(t, "the first curl line gets 200", func() bool { // a tick may hold the lock
		got := request(t.Context(), http.MethodPost, with[1], with[0], "")
		return got.Status == http.StatusOK && got.MachineID == localScheduler.ID
	})
	if got := request(t.Context(), http.MethodPost, without[0], "", ""); got.Status != http.StatusUnauthorized {
		t.Errorf("the second curl line got %d", got.Status)
	}
	p.await(`tick succeeded key=report@`)
	page := p.await(`status page is at (\S+)\s`)[0]
	rig.WantText(t, fetch(page)+fetch(page+"/?job=report"), "report", "digest", "Europe/Berlin", "succeeded")

	taken := "ADDR=" + strings.TrimPrefix(p.url(), "http://")
	rig.WantText(t, startBinary(t, binary, t.TempDir(), "", taken).exit(1), "port is taken", "ADDR=")

	p.signal(os.Interrupt)
	if out := p.exit(0); strings.Contains(out, "GIN") || strings.Contains(out, "ak_") || strings.Count(out, with[0]) != 1 {
		t.Error("the output has noise or a secret")
	}
}

func TestAMistakeStopsACommandAndNamesItsVariable(t *testing.T) {
	t.Parallel()
	issuer := start(t, "issuer").url()
	local := "LOCAL_ISSUER_URL=" + issuer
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
		{"dev", []string{"CRON_SCHEDULE=CRON_TZ=UTC", "ADDR=0.0.0.0:0"}, 1, []string{"CRON_SCHEDULE", "loopback"}},
		{"dev", []string{"CRON_JOB=none"}, 1, []string{"CRON_JOB names no job", "report, gated"}},
		{"serve", []string{local, "CRON_OPERATORS=ak_HUSH", "TRUSTED_PROXIES=10.0.0.1,HUSH", "REDIS_URL=redis://a", "CRON_STORE_URL=sqlite:a"}, 1, []string{"CRON_OPERATORS: entry 1", "TRUSTED_PROXIES: entry 2", "both set"}},
		{"serve", []string{local, "CRON_STORE_URL=sqlite:cron.db", "CRON_STORE_PREFIX=a;b"}, 1, []string{"prefix"}},
		{"schedule", nil, 1, []string{"APP_URL", "CLERK_MACHINE_SECRET_KEY"}},
		{"schedule", []string{"CRON_SCHEDULE=@daily", "CRON_TZ=Berlin", "GINMACHINE_CALL_AUDIENCE=a b"}, 1, []string{"CRON_TZ", "not a time zone", "GINMACHINE_CALL_AUDIENCE"}},
		{"serve", []string{local, "REDIS_URL=redis://:1#HUSH@127.0.0.1", "OPS_ADDR=9090"}, 1, []string{"REDIS_URL", "%23", "OPS_ADDR"}},
		{"serve", []string{"LOG_FORMAT=xml"}, 1, []string{"LOG_FORMAT"}},
		{"trigger report -due -key k", nil, 2, []string{"-key KEY or -due"}},
		{"trigger report other", nil, 2, []string{"job's name"}},
		{"schedule", []string{"CLERK_MACHINE_SECRET_KEY=ak_HUSH", "CLERK_API_URL=" + issuer, "CRON_SCHEDULE=@daily", "APP_URL=" + issuer}, 1, []string{"CLERK_MACHINE_SECRET_KEY", "401"}},
		{"trigger report", []string{"CLERK_MACHINE_SECRET_KEY=ak_HUSH", "CLERK_API_URL=" + issuer, "APP_URL=http://api.invalid"}, 1, []string{"APP_URL", "GINMACHINE_ALLOW_HTTP"}},
		{"trigger", nil, 2, []string{"Commands:"}},
		{"trigger ../whoami", nil, 2, []string{"job's name"}},
		{"trigger " + strings.Repeat("j", 65), nil, 2, []string{"job's name"}},
		{"trigger " + strings.Repeat("j", 64), nil, 1, []string{"APP_URL"}},
		{"serve now", nil, 2, []string{"no arguments"}},
		{"bogus", nil, 2, []string{"no such command"}},
	} {
		out := start(t, tc.args, tc.env...).exit(tc.status)
		if rig.WantText(t, out, tc.want...); strings.Contains(out, "HUSH") {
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
	rig.WantText(t, start(t, "trigger --key=k report", as(localScheduler)...).exit(0), first, "runId", "nothing ran", "rerun")
	rig.WantNoText(t, first, "nothing ran")
	rig.WantText(t, start(t, "trigger report", as(localGuest)...).exit(1), "403")
	rig.WantText(t, start(t, "trigger none", local, app).exit(1), "404")

	rig.WantText(t, start(t, "trigger report -due", local, app).exit(0), "nothing is due")
	start(t, "schedule", local, app, "CRON_SCHEDULE=@yearly", "CRON_TZ=Asia/Tokyo", "CRON_JOB=none").await(`(?s)next=\d{4}-12-31T15:00:00Z.*no such job`)

	start(t, "schedule", local, app, "CRON_JOB=none").await(`(?s)only beside CRON_SCHEDULE.*no scheduled job`)

	scheduler := start(t, "schedule", local, app, "CRON_SCHEDULE=TZ=Asia/Tokyo @yearly", "CRON_TZ=UTC")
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
	local := start(t, "issuer").url()
	instance := machinetest.New()
	api := start(t, "serve", "LOCAL_ISSUER_URL="+local, "CLERK_JWT_KEY="+instance.PublicKey())
	tokens := map[string]int{instance.Token("mch_a"): http.StatusOK}
	for _, args := range []string{"token", "token -opaque"} {
		tokens[strings.TrimSpace(start(t, args, "CLERK_API_URL="+local, "CLERK_MACHINE_SECRET_KEY="+localScheduler.SecretKey).exit(0))] = http.StatusUnauthorized
	}
	for token, want := range tokens {
		if got := request(t.Context(), http.MethodPost, api.url()+"/cron/report", token, ""); got.Status != want {
			t.Errorf("got %d, want %d", got.Status, want)
		}
	}
}

func TestTheAppsOwnRoutesAndRefusals(t *testing.T) {
	t.Parallel()
	instance := machinetest.New()
	api := start(t, "serve", "CLERK_JWT_KEY="+instance.PublicKey(), "CRON_MACHINES=mch_a", "OPS_ADDR=127.0.0.1:0").url()
	other := instance.TokenWithClaims("mch_b", map[string]any{"n": int64(9007199254740993)})
	for _, tc := range []struct{ route, token, want string }{
		{"POST /cron/none", "", `401 {"code":"missing_token","error":"No machine token provided","message":"Unauthorized"}`},
		{"POST /cron/report", other, `403 {"code":"forbidden","error":"This machine may not use this route","message":"Forbidden"}`},
		{"GET /cron/report", "", `405 {"message":"Method Not Allowed"}`},
		{"GET /whoami", other, `"n":9007199254740993,`},
		{"GET /healthz", "", `200 {"message":"OK"}`},
		{"GET /readyz", "", `200 {"message":"OK"}`},
		{"GET /", "", `404 {"message":"Not Found"}`},
		{"GET /metrics", "", `404 {"message":"Not Found"}`},
	} {
		method, path, _ := strings.Cut(tc.route, " ")
		got := request(t.Context(), method, api+path, tc.token, "")
		rig.WantText(t, fmt.Sprint(got.Status, " ", got.Body), tc.want)
	}

	keyless := start(t, "serve", "LOCAL_ISSUER_URL=http://127.0.0.1:"+rig.FreePort(t)).url()
	rig.WantText(t, fetch(keyless+"/healthz")+fetch(keyless+"/readyz"), `"OK"`, "The keys are not loaded")
}

func TestTheAudienceReachesBothSides(t *testing.T) {
	t.Parallel()
	local := "LOCAL_ISSUER_URL=" + start(t, "issuer").url()
	app := "APP_URL=" + start(t, "serve", local, "GINMACHINE_AUDIENCE=mch_api").url()
	for variable, status := range map[string]int{"GINMACHINE_CALL_AUDIENCE=mch_api": 0, "GINMACHINE_AUDIENCE=mch_api": 0, "GINMACHINE_CALL_AUDIENCE=": 1} {
		start(t, "trigger report", local, app, variable).exit(status)
	}
}

func TestServeSaysThatCronJobNamesNoJob(t *testing.T) {
	t.Parallel()
	start(t, "serve", "CLERK_JWT_KEY="+machinetest.New().PublicKey(), "CRON_JOB=typo", "CRON_SCHEDULE=@daily").await(`(?s)ERROR CRON_JOB names no job.*API listening`)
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

func TestTheLocalIssuerGivesEveryKindOfTokenToAServiceOfOnesOwn(t *testing.T) {
	t.Parallel()
	pasted := strings.Fields(start(t, "issuer").await(`(?m)^  export (.*)\n`)[0])
	_, address, _ := strings.Cut(pasted[0], "=")
	_, secret, _ := strings.Cut(pasted[1], "=")
	auth, err := ginmachine.New(t.Context(), ginmachine.Config{APIURL: address, SecretKey: secret, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	defer auth.Close()
	oauth := ginmachine.OAuthTokens{Scopes: []string{"a", "b"}, Audience: "https://api"}
	for args, rule := range map[string]ginmachine.Rule{
		"":                                  ginmachine.Machines{IDs: []string{localScheduler.ID}},
		"-opaque -subject mch_b":            ginmachine.Machines{IDs: []string{"mch_b"}},
		"-kind user -audience https://app":  ginmachine.Users{Origins: []string{"https://app"}},
		"-kind api-key -scope a -scope b,c": ginmachine.APIKeys{Scopes: []string{"a", "b", "c"}},
		"-kind oauth -scope a,b -audience https://api":         oauth,
		"-kind oauth -opaque -scope a,b -audience https://api": oauth,
	} {
		token := strings.TrimSpace(start(t, "token "+args, pasted...).exit(0))
		if _, err := auth.VerifyCaller(t.Context(), token, rule); err != nil || strings.HasPrefix(token, "ey") == (strings.Contains(args, "opaque") || strings.Contains(args, "api-key")) {
			t.Errorf("%s: got %.4s and %v", args, token, err)
		}
	}
	for _, args := range []string{"-kind robot", "-kind user -scope a", "-kind user -subject org_1", "-kind api-key -audience a", "-subject user_1"} {
		start(t, "token "+args, pasted...).exit(2)
	}
	rig.WantText(t, start(t, "token -kind user").exit(1), "LOCAL_ISSUER_URL")
}
