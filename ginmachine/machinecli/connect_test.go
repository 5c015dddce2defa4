package machinecli

import (
	"net/http"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/local"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestACommandMintsAndCallsOverTheTransportThatItIsGiven(t *testing.T) {
	machine := sharedClerk().AddMachine(machinetest.Machine{})
	for _, tc := range []struct{ cronPath, want string }{
		{cronPath: "", want: "https://api.invalid/cron"},
		{cronPath: "internal/jobs/", want: "https://api.invalid/internal/jobs"},
		{cronPath: "/", want: "https://api.invalid"},
	} {
		var called string
		p := program{transport: transport(func(r *http.Request) (*http.Response, error) {
			if r.URL.Host != "api.invalid" {
				return sharedClerk().Client().Transport.RoundTrip(r)
			}
			called = r.URL.String()
			return reply(http.StatusOK, `{"jobs":[{"name":"report","state":"ok"}]}`), nil
		})}
		status := p.start(t, "status", "APP_URL=https://api.invalid/", "CRON_PATH="+tc.cronPath, "CLERK_API_URL="+machinetest.URL, "CLERK_MACHINE_SECRET_KEY="+machine.SecretKey)
		rig.WantText(t, status.exit(0), "report  ok")
		if called != tc.want {
			t.Errorf("CRON_PATH=%s: it called %s", tc.cronPath, called)
		}
	}
}

func TestUnderTheLocalIssuerTriggerCallsAsTheSchedulerAndPauseAsTheOperator(t *testing.T) {
	issuer := underLocalIssuer(t)
	app := "APP_URL=" + start(t, "serve", issuer).url()
	rig.WantText(t, start(t, "trigger report", issuer, app).exit(0), local.Scheduler.ID, "stands in for Clerk")
	out := start(t, "pause report", issuer, app).exit(0) + start(t, "status", issuer, app).exit(0)
	rig.WantText(t, out, "by "+local.Operator.ID)
	rig.WantNoText(t, out, "stands in for Clerk")
}

func TestAMachineThatIsNotListedIsToldItsID(t *testing.T) {
	issuerURL := listenFor(t, sharedIssuer())
	app := "APP_URL=" + start(t, "serve", "LOCAL_ISSUER_URL="+issuerURL, `CRON_MACHINES="mch_a, `+local.Scheduler.ID+`"`).url()
	start(t, "trigger report", app, "CLERK_API_URL="+issuerURL, "CLERK_MACHINE_SECRET_KEY="+local.Scheduler.SecretKey).exit(0)
	guest := start(t, "trigger report", app, "CLERK_API_URL="+issuerURL, "CLERK_MACHINE_SECRET_KEY="+local.Guest.SecretKey)
	rig.WantText(t, guest.exit(1), "403", local.Guest.ID, "CRON_MACHINES")
}

func TestTheAudienceReachesBothSides(t *testing.T) {
	issuer := underLocalIssuer(t)
	app := "APP_URL=" + start(t, "serve", issuer, "GINMACHINE_AUDIENCE=mch_api").url()
	for variable, status := range map[string]int{"GINMACHINE_CALL_AUDIENCE=mch_api": 0, "GINMACHINE_AUDIENCE=mch_api": 0, "GINMACHINE_CALL_AUDIENCE=": 1} {
		start(t, "trigger report", issuer, app, variable).exit(status)
	}
}
