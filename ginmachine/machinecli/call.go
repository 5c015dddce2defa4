package machinecli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/urfave/cli/v3"
	"golang.org/x/sync/errgroup"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/client"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// callAudience is by default the audience that the API demands.
func callAudience() string {
	return cmp.Or(env("GINMACHINE_CALL_AUDIENCE"), env("GINMACHINE_AUDIENCE"))
}

// source mints with the machine's key, or under the local issuer as local. It is usable only if v then has no mistake.
func (v *variables) source(local machinetest.Machine, audience string, opaque bool) (source *machineclient.Source, allowHTTP bool) {
	cfg, err := machineclient.ConfigFromEnv()
	v.add(err)
	if issuer := localIssuerURL(); issuer != "" {
		cfg = asLocal(local, issuer)
	}
	if localIssuerURL() != "" && local.ID == localScheduler.ID { // an operator has it at hand, and needs no warning each time
		warnOfLocalIssuer()
	}
	cfg.Opaque = opaque
	cfg.Audience = audience
	source, err = machineclient.New(cfg)
	v.add(err)
	return source, cfg.AllowHTTP
}

// checkKey shows a wrong key now, and not at a tick that may be a day away. An outage is no mistake.
func checkKey(ctx context.Context, source *machineclient.Source) error {
	if _, err := source.Token(ctx); errors.Is(err, machineclient.ErrRejected) {
		return err
	}
	return nil
}

func runScheduler(ctx context.Context, c *cli.Command, v *variables) error {
	if err := wantNoArguments(c); err != nil {
		return err
	}
	source, allowHTTP := v.source(localScheduler, callAudience(), false)
	app := v.appURL(allowHTTP)
	health := v.listen("HEALTH_ADDR", env("HEALTH_ADDR"))
	cfg := machinecron.SchedulerConfig{URL: app + cronPath(), Timeout: v.jobTimeout(), Health: &machinecron.SchedulerHealth{}}
	cfg.Job, cfg.Schedule = v.ownSchedule()
	if v.mistakes != nil {
		return v.mistakes
	}
	if cfg.Schedule == "" && env("CRON_JOB")+env("CRON_TZ") != "" {
		slog.Warn("CRON_JOB and CRON_TZ count only beside CRON_SCHEDULE; following the API's schedules for all jobs")
	}
	checkBothSidesAgree(app)
	if err := checkKey(ctx, source); err != nil {
		return err
	}

	cfg.Client = source.Client()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return machinecron.RunScheduler(ctx, cfg) })
	if health != nil {
		group.Go(func() error { return serveHTTP(ctx, health, plainServer(probes(cfg.Health.Ready)), quickDrain) })
	}
	return group.Wait()
}

func trigger(ctx context.Context, c *cli.Command, v *variables) error {
	job, err := jobArgument(c, 0)
	if err != nil {
		return err
	}
	order := client.Order{Job: job, Key: c.String("key"), Due: c.Bool("due")}
	if order.Due && order.Key != "" {
		return usageError("trigger takes -key KEY or -due, not both")
	}
	a, err := v.connect(ctx, localScheduler)
	if err != nil {
		return err
	}
	result, err := a.Trigger(ctx, order)
	if result.Warning != "" {
		slog.Warn(printable(result.Warning))
	}
	switch {
	case err != nil:
		return a.withNextStep(err, listAsCaller)
	case result.Reply == nil:
		slog.Info("nothing is due", "job", job)
		return nil
	case result.Replayed:
		slog.Warn("nothing ran: the key has succeeded before, and this is a replay of that run. To run a tick again, use rerun", "job", job)
	}
	fmt.Fprintln(stdout, printableJSON(result.Reply))
	return nil
}
