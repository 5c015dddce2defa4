package machinecli

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/local"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

func (a *app) serve(ctx context.Context, c *cli.Command) error {
	v := a.vars
	s := &Settings{}
	if c.Bool("schedule") {
		s.alongside = a.ownScheduler(s) // it needs the key that useAPIsOwnKey replaces
	}
	a.useAPIsOwnKey()
	s.Auth = v.guardConfig()

	issuer := v.localIssuerURL()
	isLocal := issuer != ""
	if isLocal {
		a.warnOfLocalIssuer()
		s.Auth = local.Trust(s.Auth, issuer)
	} else if v.Text("CRON_MACHINES") == local.Scheduler.ID {
		a.log().Warn("CRON_MACHINES lists only the local scheduler: add the ID of your scheduler's machine at Clerk")
	}
	// A list in .env has IDs from Clerk, so under the local issuer it gets the local machine too.
	s.cronMachines = v.cronMachines(isLocal && v.fromDotenv("CRON_MACHINES"))
	s.Operators = v.operators(isLocal)
	s.api = v.listen("ADDR", v.address(""))
	s.ops = v.listen("OPS_ADDR", v.Text("OPS_ADDR"))
	return a.startService(ctx, s)
}

// ownScheduler returns a scheduler that calls this process over HTTP, as any machine would.
func (a *app) ownScheduler(s *Settings) func(context.Context) error {
	source, err := a.newSource(a.mintConfig(local.Scheduler))
	a.vars.add(err)
	return func(ctx context.Context) error {
		if err := checkKey(ctx, source); err != nil {
			return err
		}
		apiURL := urlOf(s.api)
		return a.runScheduler(ctx, source, machinecron.SchedulerConfig{URL: apiURL + a.ownCronPath(ctx, apiURL)})
	}
}

// useAPIsOwnKey sets CLERK_MACHINE_SECRET_KEY to the API's own key, or clears it. In
// .env that variable is the scheduler's key, and the API's is API_MACHINE_SECRET_KEY.
func (a *app) useAPIsOwnKey() {
	for _, suffix := range []string{"", "_FILE"} {
		name := "CLERK_MACHINE_SECRET_KEY" + suffix
		own := a.vars.Text("API_MACHINE_SECRET_KEY" + suffix)
		if own != "" || a.vars.fromDotenv(name) {
			a.vars.add(a.environment.Set(name, own))
		}
	}
}

// cronMachines returns the machines that may trigger jobs, or nil for any. An empty
// CRON_MACHINES is a mistake: a template that failed to expand must not admit every machine.
func (v *variables) cronMachines(withLocal bool) []string {
	if !v.isSet("CRON_MACHINES") {
		return nil
	}
	ids := v.machineIDs("CRON_MACHINES")
	if withLocal {
		ids = append(ids, local.Scheduler.ID)
	}
	if len(ids) == 0 {
		v.mistake("CRON_MACHINES is set but lists no machine: give IDs (mch_…), or unset it to admit any machine")
	}
	return ids
}

// operators returns CRON_OPERATORS. Under the local issuer it adds the local
// operator, unless the list was set outside .env.
func (v *variables) operators(isLocal bool) []string {
	ids := v.machineIDs("CRON_OPERATORS")
	if isLocal && (len(ids) == 0 || v.fromDotenv("CRON_OPERATORS")) {
		ids = append(ids, local.Operator.ID)
	}
	return ids
}

// startService reads the settings that serve and dev share, and runs the service if none has a mistake.
func (a *app) startService(ctx context.Context, s *Settings) error {
	defer closeListeners(s.api, s.ops)
	v := a.vars
	if s.cronMachines != nil {
		s.Machines = slices.Concat(s.cronMachines, s.Operators)
	}
	s.Auth.HTTPClient = a.httpClient()
	s.TrustedProxies = v.trustedProxies()
	s.log = a.log
	s.jobTimeout = v.jobTimeout()
	s.grace = v.PositiveDuration("SHUTDOWN_GRACE", 25*time.Second)
	s.cronJob = v.Text("CRON_JOB")
	s.ownJob, s.ownSchedule = v.ownSchedule()
	connections, err := a.openStore(ctx, s)
	v.add(err)
	if connections != nil {
		defer connections.Close()
	}
	if v.Err() == nil {
		return a.service.Serve(ctx, s)
	}

	// The service would have found the mistakes in Auth. Report them with the others.
	auth, err := ginmachine.New(ctx, s.Auth)
	if err == nil {
		auth.Close()
	}
	return errors.Join(v.Err(), err)
}
