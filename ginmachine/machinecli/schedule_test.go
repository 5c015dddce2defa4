package machinecli

import (
	"net/http"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// everySecond is a job whose first tick a test can wait for.
var everySecond = []machinecron.Job{{Name: "report", Schedule: "@every 1s", Run: succeed}}

func TestScheduleRunsTheAPIsTicksAndServesItsProbes(t *testing.T) {
	t.Parallel()
	issuer := underLocalIssuer(t)
	app := "APP_URL=" + program{jobs: everySecond}.start(t, "serve", issuer).url()
	health := "127.0.0.1:" + rig.FreePort(t)
	scheduler := start(t, "schedule", issuer, app, "HEALTH_ADDR="+health)
	scheduler.await("tick succeeded")
	wantStatus(t, http.MethodGet, "http://"+health+"/readyz", "", http.StatusOK)
	scheduler.stop()
	scheduler.exit(0)
}

func TestAScheduleOfTheSchedulersOwn(t *testing.T) {
	issuer := underLocalIssuer(t)
	app := "APP_URL=" + start(t, "serve", issuer).url()
	for _, tc := range []struct {
		name string
		env  []string
		want string
	}{
		{name: "takes its zone from CRON_TZ", env: []string{"CRON_SCHEDULE=@yearly", "CRON_TZ=Asia/Tokyo"}, want: `job=report next=\d{4}-12-31T15:00:00Z`},
		{name: "keeps a zone that it names", env: []string{"CRON_SCHEDULE=TZ=Asia/Tokyo @yearly", "CRON_TZ=UTC"}, want: `job=report next=\d{4}-12-31T15:00:00Z`},
		{name: "reports a job that the API lacks", env: []string{"CRON_SCHEDULE=@yearly", "CRON_JOB=none"}, want: "no such job"},
		{name: "needs CRON_SCHEDULE", env: []string{"CRON_JOB=none"}, want: `(?s)only beside CRON_SCHEDULE.*no scheduled job`},
	} {
		t.Run(tc.name, func(t *testing.T) { start(t, "schedule", append(tc.env, issuer, app)...).await(tc.want) })
	}
}

func TestWithClerkSettingsOnOneSideOnlyTheSchedulerSaysWhatIsMissing(t *testing.T) {
	issuer := underLocalIssuer(t)
	start(t, "schedule", issuer, "APP_URL="+start(t, "serve", issuer, trustingClerk()).url()).await("the scheduler needs CLERK_MACHINE_SECRET_KEY")

	key := "CLERK_MACHINE_SECRET_KEY=" + sharedClerk().AddMachine(machinetest.Machine{}).SecretKey
	app := "APP_URL=" + start(t, "serve", issuer).url()
	start(t, "schedule", issuer, app, key, "CLERK_API_URL="+listenFor(t, sharedClerk())).await("the API has none: set CLERK_PUBLISHABLE_KEY")
}

func TestAnAPIsOwnSchedulerObeysCRON_PATHOnlyIfTheJobsAreThere(t *testing.T) {
	for _, line := range []string{"dev", "serve -schedule"} {
		for _, tc := range []struct {
			mountAt string
			warns   bool
		}{
			{mountAt: "/cron", warns: true},
			{mountAt: "/internal/jobs", warns: false},
		} {
			t.Run(line+" "+tc.mountAt, func(t *testing.T) {
				t.Parallel()
				api := program{jobs: everySecond, mountAt: tc.mountAt}.start(t, line, underLocalIssuer(t), "CRON_PATH=/internal/jobs")
				api.await(`scheduler started" url=` + api.url() + tc.mountAt + `\s`)
				api.await("following a job")
				if warns := strings.Contains(api.output.String(), "no jobs at CRON_PATH"); warns != tc.warns {
					t.Errorf("got a warning: %t", warns)
				}
			})
		}
	}
}
