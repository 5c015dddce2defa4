package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9/logging"
	"golang.org/x/sync/errgroup"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/redisstore"
)

type (
	jobFunc     = func(context.Context, machinecron.Run) (any, error)
	historyFunc = func(context.Context) ([]machinecron.Record, error)
)

func serve(ctx context.Context, s *settings) error {
	// In .env, the machine secret is the scheduler's, and the API's own has another name.
	for _, suffix := range []string{"", "_FILE"} {
		if name, own := "CLERK_MACHINE_SECRET_KEY"+suffix, env("API_MACHINE_SECRET_KEY"+suffix); own != "" || s.fromFile(name) {
			s.add(os.Setenv(name, own))
		}
	}
	cfg, err := ginmachine.ConfigFromEnv()
	s.add(err)
	local := localIssuerURL()
	if local != "" {
		cfg = trustLocalIssuer(cfg, local)
	} else if env("CRON_MACHINES") == localScheduler.ID {
		slog.Warn("CRON_MACHINES lists only the local scheduler: add the ID of your scheduler's machine at Clerk")
	}
	machines := s.machines(local != "" && s.fromFile("CRON_MACHINES"))
	return serveAPI(ctx, s, cfg, machines, s.listen("ADDR", s.address("")), s.listen("OPS_ADDR", env("OPS_ADDR")), nil)
}

// serveAPI serves until ctx ends. Running jobs then have the grace period to finish.
// Only dev passes alongside, which starts its scheduler.
func serveAPI(ctx context.Context, s *settings, cfg ginmachine.Config, machines []string, api, ops net.Listener, alongside func([]machinecron.Job)) error {
	var cron *machinecron.Server
	jobs := newJobs(func(ctx context.Context) ([]machinecron.Record, error) { return cron.History(ctx) }, slog.Default())
	timeout, grace := s.duration("JOB_TIMEOUT", 5*time.Minute), s.duration("SHUTDOWN_GRACE", 25*time.Second)
	ownJob, ownSchedule := s.ownSchedule()
	for i, job := range jobs {
		if jobs[i].Timeout = cmp.Or(job.Timeout, timeout); job.Name == ownJob {
			jobs[i].Schedule = ownSchedule
		}
	}
	named := slices.ContainsFunc(jobs, func(j machinecron.Job) bool { return j.Name == env("CRON_JOB") })
	s.check(named || env("CRON_JOB") == "" || alongside == nil, "CRON_JOB names no job in jobs.go")

	store := machinecron.NewMemoryStore()
	if url := env("REDIS_URL"); url != "" {
		logging.Disable() // the client would repeat each error that machinecron logs
		client, err := redisstore.Connect(ctx, url)
		if s.check(err == nil, "REDIS_URL: %w", err); err == nil {
			defer client.Close()
			store = redisstore.New(client, redisstore.WithPrefix(env("REDIS_PREFIX")))
		}
	}
	cfg.WriteRefusal = writeRefusal
	auth, err := ginmachine.New(ctx, cfg)
	if err != nil || s.err != nil {
		return errors.Join(s.err, err)
	}
	defer auth.Close()
	if cron, err = machinecron.NewServer(ctx, machinecron.Config{Jobs: jobs, Store: store}); err != nil {
		return err
	}

	slog.Info("API listening", "addr", api.Addr().String(), "machines", cmp.Or(strings.Join(machines, ","), "any"), "redis", env("REDIS_URL") != "")
	defer slog.Info("API stopped")
	if ops != nil {
		slog.Info("serving the status page and /metrics, with no login", "url", "http://"+ops.Addr().String())
	}
	if alongside != nil {
		alongside(jobs)
	}
	public, private := routes(auth, cron, machines)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return serveHTTP(ctx, api, public, grace+4*time.Second) })
	group.Go(func() error { return serveHTTP(ctx, ops, private, quickDrain) })
	<-ctx.Done()
	graceCtx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	_ = cron.Shutdown(graceCtx) // it logs each job that it has to cancel
	return group.Wait()
}
