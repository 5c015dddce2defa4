package machinecli

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/local"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

const devWelcome = `
The API is at %[1]s, and a local issuer at %[2]s. Ctrl-C stops both.
The status page is at http://%[3]s

With a machine token (200):
  curl -i -X %[4]s -H "Authorization: Bearer %[5]s" %[6]s

Without one (401):
  curl -i -X %[4]s %[6]s

For status, pause, token and the other commands, paste this in another terminal:
  export LOCAL_ISSUER_URL=%[2]s APP_URL=%[1]s%[7]s

`

// dev runs the issuer, the API and the scheduler. They talk over HTTP, as they would from three hosts.
func (a *app) dev(ctx context.Context, _ *cli.Command) error {
	v := a.vars
	address := v.address("127.0.0.1")
	if host, _, _ := net.SplitHostPort(address); !setting.IsLoopback(host) {
		v.mistake("ADDR must be a loopback address for dev, which trusts the local issuer: use serve to face a network")
		address = ""
	}
	issuer := httptest.NewServer(issuerRoutes())
	defer issuer.Close()

	s := &Settings{
		Auth:         local.Trust(ginmachine.Config{}, issuer.URL),
		Operators:    append(v.machineIDs("CRON_OPERATORS"), local.Operator.ID),
		cronMachines: v.cronMachines(v.Text("CRON_MACHINES") == "" || v.fromDotenv("CRON_MACHINES")),
		api:          v.listen("ADDR", address),
		ops:          v.listen("OPS_ADDR", cmp.Or(v.Text("OPS_ADDR"), "127.0.0.1:0")),
		isDev:        true,
	}
	source, err := a.newSource(local.MintAs(local.Scheduler, issuer.URL))
	v.add(err)
	s.alongside = func(ctx context.Context) error { return a.welcomeAndSchedule(ctx, s, source, issuer.URL) }
	return a.startService(ctx, s)
}

// welcomeAndSchedule prints what to try, runs one job to show that all works, and then schedules the jobs.
func (a *app) welcomeAndSchedule(ctx context.Context, s *Settings, source *machineclient.Source, issuerURL string) error {
	token, err := source.Token(ctx)
	if err != nil {
		return err
	}
	apiURL := urlOf(s.api)
	cronPath := a.ownCronPath(ctx, apiURL)
	cronURL := apiURL + cronPath
	job := sampleJob(s)
	method, sampleURL := http.MethodPost, cronURL+"/"+job
	if job == "" {
		method, sampleURL = http.MethodGet, cronURL+wire.ListPath
	}
	fmt.Fprintf(a.out, devWelcome, apiURL, issuerURL, s.ops.Addr(), method, token, sampleURL, a.overrides(cronPath))

	var firstRun sync.WaitGroup
	defer firstRun.Wait()
	switch {
	case len(a.vars.clerkVariables()) > 0 || s.storeKind != "memory":
		a.log().Warn("dev is on a real set-up, so it runs no job at start. It ignores the CLERK_ variables, but runs what is due on the store. For production, use the command serve", "store", s.storeKind)
	case job != "":
		// The run has no tick, so a job that works on its tick's date has none to work on.
		cfg := machinecron.TriggerConfig{Client: a.clientFor(source), URL: cronURL, Job: job}
		firstRun.Go(func() { _, _ = machinecron.Trigger(ctx, cfg) }) // the API logs how it went
	}
	return a.runScheduler(ctx, source, machinecron.SchedulerConfig{URL: cronURL})
}

// sampleJob returns the job that dev triggers at start and shows in its curl lines:
// CRON_JOB, or else the first. It passes over a job that requires a tick, and returns "" if all do.
func sampleJob(s *Settings) string {
	var names []string
	for _, job := range s.jobs {
		if !job.RequireTick {
			names = append(names, job.Name)
		}
	}
	switch {
	case slices.Contains(names, s.cronJob):
		return s.cronJob
	case len(names) > 0:
		return names[0]
	}
	return ""
}

// overrides returns assignments for the variables that would lead another terminal's
// commands elsewhere: to Clerk, or to a path at which this API has no jobs.
func (a *app) overrides(cronPath string) string {
	var assignments strings.Builder
	for _, name := range a.vars.clerkVariables() {
		assignments.WriteString(" " + name + "=")
	}
	if cronPath != a.vars.cronPath() {
		assignments.WriteString(" CRON_PATH=" + cronPath)
	}
	return assignments.String()
}
