package machinecli

import (
	"net/http"
	"slices"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAMistakeStopsACommandAndNamesItsVariable(t *testing.T) {
	issuerURL := listenFor(t, sharedIssuer())
	issuer := "LOCAL_ISSUER_URL=" + issuerURL
	wrongKey := []string{"CLERK_MACHINE_SECRET_KEY=ak_HUSH", "CLERK_API_URL=" + issuerURL}
	for _, tc := range []struct {
		line string
		env  []string
		want []string
	}{
		{line: "serve", want: []string{"CLERK_PEM_PUBLIC_KEY", "CLERK_JWKS_URL", "CLERK_SECRET_KEY", "CLERK_PUBLISHABLE_KEY"}},
		{line: "serve", env: []string{issuer, "CRON_MACHINES="}, want: []string{"CRON_MACHINES is set but lists no machine"}},
		{line: "serve", env: []string{issuer, "CRON_MACHINES= , \u200b"}, want: []string{"CRON_MACHINES is set but lists no machine"}},
		{line: "serve", env: []string{issuer, "CRON_MACHINES=mch_a,mch_b\u200bc"}, want: []string{"CRON_MACHINES: entry 2", "invisible"}},
		{line: "serve", env: []string{issuer, "CRON_OPERATORS=mch_\u200b"}, want: []string{"CRON_OPERATORS: entry 1"}},
		{
			line: "serve",
			env:  []string{"CRON_MACHINES=mch_a,ak_HUSH", "JOB_TIMEOUT=5", "SHUTDOWN_GRACE=0s", "ADDR=3000", "REDIS_URL=HUSH", "GINMACHINE_LEEWAY=5"},
			want: []string{"CRON_MACHINES: entry 2", "JOB_TIMEOUT", "SHUTDOWN_GRACE", "ADDR", "REDIS_URL", "GINMACHINE_LEEWAY", "CLERK_SECRET_KEY"},
		},
		{line: "serve", env: []string{issuer, "ADDR=", "PORT=http"}, want: []string{"PORT is not valid"}},
		{line: "serve", env: []string{issuer, "CRON_OPERATORS=ak_HUSH", "TRUSTED_PROXIES=10.0.0.1,HUSH"}, want: []string{"CRON_OPERATORS: entry 1", "TRUSTED_PROXIES: entry 2"}},
		{line: "serve", env: []string{issuer, "OPS_ADDR=9090"}, want: []string{"OPS_ADDR"}},
		{line: "serve", env: []string{"CLERK_SECRET_KEY_FILE=" + fileWith(t, "HUSH")}, want: []string{"CLERK_SECRET_KEY_FILE (SecretKey) must start with sk_"}},
		{line: "serve", env: []string{"LOG_FORMAT=xml"}, want: []string{"LOG_FORMAT"}},
		{line: "serve -schedule", env: []string{trustingClerk()}, want: []string{"CLERK_MACHINE_SECRET_KEY"}},
		{line: "dev", env: []string{"CRON_SCHEDULE=CRON_TZ=UTC", "ADDR=0.0.0.0:0"}, want: []string{"CRON_SCHEDULE", "loopback"}},
		{line: "dev", env: []string{"CRON_JOB=none"}, want: []string{"CRON_JOB names no job", "report, digest"}},
		{line: "schedule", want: []string{"APP_URL", "CLERK_MACHINE_SECRET_KEY"}},
		{line: "schedule", env: []string{"CRON_SCHEDULE=@daily", "CRON_TZ=Berlin", "GINMACHINE_CALL_AUDIENCE=a b"}, want: []string{"CRON_TZ", "not a time zone", "GINMACHINE_CALL_AUDIENCE"}},
		{line: "schedule", env: append(wrongKey, "APP_URL="+issuerURL), want: []string{"CLERK_MACHINE_SECRET_KEY", "401"}},
		{line: "trigger report", env: append(wrongKey, "APP_URL=http://api.invalid"), want: []string{"APP_URL", "GINMACHINE_ALLOW_HTTP"}},
		{line: "status", env: []string{issuer, "APP_URL=https://me:HUSH@api.invalid"}, want: []string{"APP_URL must have no password"}},
		{line: "ddl", env: []string{"CRON_STORE_PREFIX=a;b"}, want: []string{"CRON_STORE_PREFIX"}},
	} {
		t.Run(tc.line+" "+tc.want[0], func(t *testing.T) {
			out := start(t, tc.line, tc.env...).exit(1)
			rig.WantText(t, out, tc.want...)
			rig.WantNoText(t, out, "HUSH")
		})
	}
}

func TestAnInvisibleCharacterAroundAMachineIDDoesNotShutThatMachineOut(t *testing.T) {
	api := start(t, "serve", trustingClerk(), "CRON_MACHINES=\ufeffmch_a\u200b, mch_b\u200b").url()
	for machine, status := range map[string]int{"mch_a": http.StatusOK, "mch_b": http.StatusOK, "mch_c": http.StatusForbidden} {
		wantStatus(t, http.MethodPost, api+"/cron/report", sharedClerk().Token(machine), status)
	}
}

func TestTrustedProxiesTellUnsetFromNone(t *testing.T) {
	for _, tc := range []struct {
		value string
		want  []string
	}{
		{value: "", want: nil},
		{value: "None", want: []string{}},
		{value: "127.0.0.1, 10.0.0.0/8", want: []string{"127.0.0.1", "10.0.0.0/8"}},
	} {
		got := newVariables(environment{"TRUSTED_PROXIES": tc.value}).trustedProxies()
		if !slices.Equal(got, tc.want) || (got == nil) != (tc.want == nil) {
			t.Errorf("%q: got %#v", tc.value, got)
		}
	}
}

func TestADDRWinsOverPORT(t *testing.T) {
	for _, tc := range []struct {
		env         environment
		defaultHost string
		want        string
	}{
		{env: environment{}, want: "127.0.0.1:3000"},
		{env: environment{"PORT": "8080"}, want: ":8080"},
		{env: environment{"PORT": "8080"}, defaultHost: "127.0.0.1", want: "127.0.0.1:8080"},
		{env: environment{"PORT": "8080", "ADDR": "[::1]:9"}, want: "[::1]:9"},
	} {
		if got := newVariables(tc.env).address(tc.defaultHost); got != tc.want {
			t.Errorf("%v: got %s", tc.env, got)
		}
	}
}
