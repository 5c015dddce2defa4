package machinecli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

func (service Service) serve(ctx context.Context, c *cli.Command, v *variables) error {
	if err := wantNoArguments(c); err != nil {
		return err
	}
	s := &Settings{}
	if c.Bool("schedule") {
		s.alongside = ownScheduler(s, v) // before its secret is taken away
	}
	v.useAPIsOwnSecret()
	var err error
	s.Auth, err = ginmachine.ConfigFromEnv()
	v.add(err)

	issuer := localIssuerURL()
	isLocal := issuer != ""
	if isLocal {
		warnOfLocalIssuer()
		s.Auth = trustLocalIssuer(s.Auth, issuer)
	} else if env("CRON_MACHINES") == localScheduler.ID {
		slog.Warn("CRON_MACHINES lists only the local scheduler: add the ID of your scheduler's machine at Clerk")
	}
	// A list in .env is meant for Clerk, so under the local issuer it gets the local machine too.
	s.callers = v.callers(isLocal && v.fromFile("CRON_MACHINES"))
	s.Operators = v.operators(isLocal)
	s.api = v.listen("ADDR", v.address(""))
	s.ops = v.listen("OPS_ADDR", env("OPS_ADDR"))
	return service.start(ctx, s, v)
}

// ownScheduler returns a scheduler that calls this very process, as any machine would.
func ownScheduler(s *Settings, v *variables) func(context.Context) error {
	source, _ := v.source(localScheduler, callAudience(), false)
	return func(ctx context.Context) error {
		if err := checkKey(ctx, source); err != nil {
			return err
		}
		return machinecron.RunScheduler(ctx, machinecron.SchedulerConfig{Client: source.Client(), URL: urlOf(s.api) + cronPath()})
	}
}

// useAPIsOwnSecret hides the machine secret of .env, which is the scheduler's. The API's own has another name there.
func (v *variables) useAPIsOwnSecret() {
	for _, suffix := range []string{"", "_FILE"} {
		name := "CLERK_MACHINE_SECRET_KEY" + suffix
		own := env("API_MACHINE_SECRET_KEY" + suffix)
		if own != "" || v.fromFile(name) {
			v.add(os.Setenv(name, own))
		}
	}
}

// callers returns the machines that may trigger jobs, or nil for any. Set but
// empty is a mistake: a template that failed to expand must not open the door.
func (v *variables) callers(withLocal bool) []string {
	if _, set := os.LookupEnv("CRON_MACHINES"); !set {
		return nil
	}
	ids := v.machineIDs("CRON_MACHINES")
	if withLocal {
		ids = append(ids, localScheduler.ID)
	}
	if len(ids) == 0 {
		v.mistake("CRON_MACHINES is set but lists no machine: give IDs (mch_…), or unset it to admit any machine")
	}
	return ids
}

// operators has the local one under the local issuer, unless the real environment names others.
func (v *variables) operators(isLocal bool) []string {
	ids := v.machineIDs("CRON_OPERATORS")
	if isLocal && (len(ids) == 0 || v.fromFile("CRON_OPERATORS")) {
		ids = append(ids, localOperator.ID)
	}
	return ids
}

// start reads the settings that serve and dev share, and runs the service if none has a mistake.
func (service Service) start(ctx context.Context, s *Settings, v *variables) error {
	if s.callers != nil {
		s.Machines = slices.Concat(s.callers, s.Operators)
	}
	s.TrustedProxies = v.trustedProxies()
	s.jobTimeout = v.jobTimeout()
	s.grace = v.duration("SHUTDOWN_GRACE", 25*time.Second)
	s.ownJob, s.ownSchedule = v.ownSchedule()
	connections, err := service.openStore(ctx, s)
	v.add(err)
	if connections != nil {
		defer connections.Close()
	}
	if v.mistakes == nil {
		return service.Serve(ctx, s)
	}
	// The service would stop at the mistakes in Auth. They belong with the others.
	auth, err := ginmachine.New(ctx, s.Auth)
	if err == nil {
		auth.Close()
	}
	return errors.Join(v.mistakes, err)
}

// openStore sets the store, and returns what to close afterwards, or nil.
func (service Service) openStore(ctx context.Context, s *Settings) (connections io.Closer, err error) {
	name := "CRON_STORE_URL"
	if env("REDIS_URL") != "" {
		name = "REDIS_URL"
	}
	url := env(name)
	s.storeKind = setting.StoreKind(url)
	prefix := env("CRON_STORE_PREFIX")
	if s.storeKind == "redis" {
		prefix = cmp.Or(prefix, env("REDIS_PREFIX"))
	}
	switch {
	case url == "":
		s.Store = machinecron.NewMemoryStore()
		return nil, nil
	case name == "REDIS_URL" && env("CRON_STORE_URL") != "":
		return nil, errors.New("CRON_STORE_URL and REDIS_URL are both set: keep one")
	case name == "REDIS_URL" && s.storeKind != "redis":
		return nil, errors.New("REDIS_URL must start with redis:// or rediss://: for another store, use CRON_STORE_URL")
	case service.OpenStore == nil:
		return nil, errors.New(name + " is set, but this program has only the memory store")
	}
	s.Store, connections, err = service.OpenStore(ctx, url, prefix)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return connections, nil
}
