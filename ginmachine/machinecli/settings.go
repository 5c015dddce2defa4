package machinecli

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/engine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// Settings are what the variables say about a service's API.
type Settings struct {
	// Auth is for ginmachine.New.
	Auth ginmachine.Config
	// Machines may pass the guard of the cron routes: those of CRON_MACHINES, and the
	// operators. Nil means any machine.
	Machines []string
	// Store and Operators are for machinecron.NewServer.
	Store     machinecron.Store
	Operators []string
	// TrustedProxies is for Gin's SetTrustedProxies. It is nil if TRUSTED_PROXIES is not set.
	TrustedProxies []string

	api, ops    net.Listener // ops may be nil
	callers     []string     // CRON_MACHINES alone
	storeKind   string
	jobTimeout  time.Duration
	grace       time.Duration
	ownJob      string
	ownSchedule string
	isDev       bool
	jobNames    []string
	alongside   func(context.Context) error // it may be nil
}

// Apply returns the jobs with JOB_TIMEOUT, and with CRON_SCHEDULE for CRON_JOB.
func (s *Settings) Apply(declared []machinecron.Job) ([]machinecron.Job, error) {
	jobs := slices.Clone(declared)
	s.jobNames = nil
	for i := range jobs {
		s.jobNames = append(s.jobNames, jobs[i].Name)
		jobs[i].Timeout = cmp.Or(jobs[i].Timeout, s.jobTimeout)
		if jobs[i].Name == s.ownJob {
			jobs[i].Schedule = s.ownSchedule
		}
	}
	wanted := cmp.Or(env("CRON_JOB"), s.ownJob)
	if wanted == "" || slices.Contains(s.jobNames, wanted) {
		return jobs, nil
	}
	if s.isDev && env("CRON_JOB") != "" {
		return nil, errors.New("CRON_JOB names no job: choose one of " + strings.Join(s.jobNames, ", "))
	}
	slog.Error("CRON_JOB names no job, so no job gets CRON_SCHEDULE", "job", wanted, "jobs", strings.Join(s.jobNames, ","))
	return jobs, nil
}

// Serve runs api at ADDR, and ops at OPS_ADDR if that is set, until ctx ends.
// It then gives cron's running jobs SHUTDOWN_GRACE to finish.
func (s *Settings) Serve(ctx context.Context, cron *machinecron.Server, api, ops *http.Server) error {
	slog.Info("API listening",
		"addr", s.api.Addr().String(),
		"machines", cmp.Or(strings.Join(s.callers, ","), "any"),
		"redis", s.storeKind == "redis",
		"store", s.storeKind,
		"operators", cmp.Or(strings.Join(s.Operators, ","), "none"),
	)
	defer slog.Info("API stopped")
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return serveHTTP(ctx, s.api, api, s.grace+engine.RecordWait) })
	if s.ops != nil {
		slog.Info("serving the status page and /metrics, with no login", "url", "http://"+s.ops.Addr().String())
		group.Go(func() error { return serveHTTP(ctx, s.ops, ops, quickDrain) })
	}
	if s.alongside != nil {
		group.Go(func() error { return s.alongside(ctx) })
	}

	<-ctx.Done()
	grace, cancel := context.WithTimeout(context.Background(), s.grace)
	defer cancel()
	_ = cron.Shutdown(grace) // it logs each job that it has to cancel
	return group.Wait()
}
