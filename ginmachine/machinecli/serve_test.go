package machinecli

import (
	"net/http"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/local"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAnyClerkSettingEndsTrustInTheLocalIssuer(t *testing.T) {
	issuer := underLocalIssuer(t)
	job := start(t, "serve", issuer, trustingClerk()).url() + "/cron/report"
	wantStatus(t, http.MethodPost, job, sharedClerk().Token("mch_a"), http.StatusOK)
	for _, line := range []string{"token", "token -opaque"} {
		token := start(t, line, issuer).await(`(?m)^((?:ey|mt_)\S+)$`)[0]
		wantStatus(t, http.MethodPost, job, token, http.StatusUnauthorized)
	}
}

func TestServeDoesNotTakeTheSchedulersKeyFromDotenv(t *testing.T) {
	const schedulers = "CLERK_MACHINE_SECRET_KEY=ak_scheduler"
	for _, tc := range []struct{ name, env, want string }{
		{name: "only in the file", env: "OTHER=", want: ""},
		{name: "passed on from the file, as by compose", env: schedulers, want: ""},
		{name: "the API has its own", env: "API_MACHINE_SECRET_KEY=ak_api", want: "ak_api"},
		{name: "the API has its own in a file", env: "API_MACHINE_SECRET_KEY_FILE=" + fileWith(t, "ak_api\n"), want: "ak_api"},
		{name: "the environment has another", env: "CLERK_MACHINE_SECRET_KEY=ak_own", want: "ak_own"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			p := program{dotenv: schedulers, onServe: func(s *Settings, env environment) {
				if s.Auth.MachineSecretKey != tc.want || env["CLERK_MACHINE_SECRET_KEY"] == "ak_scheduler" {
					t.Errorf("the guard has %q, and the service's own code sees %q", s.Auth.MachineSecretKey, env["CLERK_MACHINE_SECRET_KEY"])
				}
			}}
			p.start(t, "serve", trustingClerk(), tc.env).url()
		})
	}
}

func TestServeWithScheduleMintsWithTheKeyInDotenv(t *testing.T) {
	t.Parallel()
	machine := sharedClerk().AddMachine(machinetest.Machine{})
	p := program{jobs: everySecond, dotenv: "CLERK_MACHINE_SECRET_KEY=" + machine.SecretKey}
	p.start(t, "serve -schedule", trustingClerk(), "CLERK_API_URL="+listenFor(t, sharedClerk())).await("tick succeeded.* machine=" + machine.ID)
}

func TestTheLocalMachinesAreAddedOnlyToListsFromDotenv(t *testing.T) {
	const lists = "CRON_MACHINES=mch_a\nCRON_OPERATORS=mch_b"
	issuer := underLocalIssuer(t)
	program{dotenv: lists}.start(t, "serve", issuer).await("machines=mch_a," + local.Scheduler.ID + " .*operators=mch_b," + local.Operator.ID + "\n")
	program{dotenv: lists}.start(t, "serve", trustingClerk()).await("machines=mch_a .*operators=mch_b\n")
	start(t, "serve", append(strings.Fields(lists), issuer)...).await("machines=mch_a .*operators=mch_b\n")
}

func TestTheGuardAdmitsOperatorsBesideCRON_MACHINES(t *testing.T) {
	api := start(t, "serve", trustingClerk(), "CRON_MACHINES=mch_a", "CRON_OPERATORS=mch_b").url()
	wantStatus(t, http.MethodPost, api+"/cron/report/pause", sharedClerk().Token("mch_b"), http.StatusOK)
	wantStatus(t, http.MethodPost, api+"/cron/report/pause", sharedClerk().Token("mch_a"), http.StatusForbidden)
}

func TestATakenPortIsNamedWithItsVariable(t *testing.T) {
	taken := strings.TrimPrefix(listenFor(t, http.NotFoundHandler()), "http://")
	rig.WantText(t, start(t, "serve", trustingClerk(), "OPS_ADDR="+taken).exit(1), "port is taken", "OPS_ADDR=")
}
