package machinecli

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/urfave/cli/v3"
	"golang.org/x/sync/errgroup"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/local"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// probeTimeout bounds a request that a scheduler makes to check its set-up.
const probeTimeout = 5 * time.Second

func (a *app) schedule(ctx context.Context, _ *cli.Command) error {
	v := a.vars
	source, appURL := a.readCaller(local.Scheduler)
	health := v.listen("HEALTH_ADDR", v.Text("HEALTH_ADDR"))
	defer closeListeners(health)
	cfg := machinecron.SchedulerConfig{URL: appURL + v.cronPath(), Timeout: v.jobTimeout(), Health: &machinecron.SchedulerHealth{}}
	cfg.Job, cfg.Schedule = v.ownSchedule()
	if err := v.Err(); err != nil {
		return err
	}
	if cfg.Schedule == "" && v.Text("CRON_JOB")+v.Text("CRON_TZ") != "" {
		a.log().Warn("CRON_JOB and CRON_TZ count only beside CRON_SCHEDULE; following the API's schedules for all jobs")
	}
	a.checkSameIssuer(ctx, appURL)
	if err := checkKey(ctx, source); err != nil {
		return err
	}

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return a.runScheduler(ctx, source, cfg) })
	if health != nil {
		group.Go(func() error { return serveHTTP(ctx, health, plainServer(probes(cfg.Health.Ready)), quickDrain) })
	}
	return group.Wait()
}

// runScheduler runs a scheduler that sends the source's tokens, until ctx ends.
func (a *app) runScheduler(ctx context.Context, source *machineclient.Source, cfg machinecron.SchedulerConfig) error {
	cfg.Client = a.clientFor(source)
	cfg.Logger = a.log()
	// At shutdown, an http.Server waits 5 s for a connection that was opened and never used.
	defer cfg.Client.CloseIdleConnections()
	return machinecron.RunScheduler(ctx, cfg)
}

// checkKey finds a wrong key at start, and not at a tick that may be a day away.
// An outage at Clerk is no error.
func checkKey(ctx context.Context, source *machineclient.Source) error {
	if _, err := source.Token(ctx); errors.Is(err, machineclient.ErrRejected) {
		return err
	}
	return nil
}

// checkSameIssuer logs what is missing if only one of the API and the scheduler has
// moved from the local issuer to Clerk. To find out, it sends the API a local token.
func (a *app) checkSameIssuer(ctx context.Context, appURL string) {
	issuer := a.vars.Text("LOCAL_ISSUER_URL")
	if issuer == "" {
		return
	}
	source, err := a.newSource(local.MintAs(local.Scheduler, issuer))
	if err != nil {
		return
	}
	status := probe(ctx, a.clientFor(source), appURL+"/whoami")
	hasClerkSettings := len(a.vars.clerkVariables()) > 0
	switch {
	case status == http.StatusOK && hasClerkSettings:
		a.log().Error("the scheduler has Clerk settings but the API has none: set CLERK_PUBLISHABLE_KEY, CLERK_SECRET_KEY, CLERK_JWKS_URL or CLERK_PEM_PUBLIC_KEY")
	case status == http.StatusUnauthorized && !hasClerkSettings:
		a.log().Error("the API refuses the local issuer: if it has Clerk settings, the scheduler needs CLERK_MACHINE_SECRET_KEY")
	}
}

// ownCronPath returns where this process's API has mounted its jobs.
//
// CRON_PATH may be right, for a service that mounts them elsewhere than the starter
// does. It may also be meant for callers behind a proxy. So it is obeyed unless the
// API has no route there. A guarded route answers 401, so the request needs no token.
func (a *app) ownCronPath(ctx context.Context, apiURL string) string {
	path := a.vars.cronPath()
	if path == defaultCronPath || probe(ctx, a.directClient(), apiURL+path+wire.ListPath) != http.StatusNotFound {
		return path
	}
	a.log().Warn("this API has no jobs at CRON_PATH, so its own scheduler uses " + defaultCronPath)
	return defaultCronPath
}

// probe returns the status of a GET, or 0 if no answer comes.
func probe(ctx context.Context, httpClient *http.Client, url string) int {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	resp, err := get(ctx, httpClient, url)
	if err != nil {
		return 0
	}
	defer resp.Body.Close()
	return resp.StatusCode
}
