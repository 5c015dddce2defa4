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

// Settings are what the variables say about a service's API. [Service].Serve is given them.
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

	api, ops     net.Listener // ops may be nil
	log          func() *slog.Logger
	cronMachines []string // CRON_MACHINES, without the operators
	storeKind    string
	jobTimeout   time.Duration
	grace        time.Duration
	cronJob      string // CRON_JOB, as it is set
	ownJob       string // the job that gets ownSchedule
	ownSchedule  string
	isDev        bool
	jobs         []machinecron.Job           // what Apply last returned
	alongside    func(context.Context) error // runs beside the API; it may be nil
}

// Apply returns a copy of the jobs with the variables applied. A job that has no
// Timeout gets JOB_TIMEOUT, and the job that CRON_JOB names gets CRON_SCHEDULE.
func (s *Settings) Apply(declared []machinecron.Job) ([]machinecron.Job, error) {
	jobs := slices.Clone(declared)
	var names []string
	for i := range jobs {
		names = append(names, jobs[i].Name)
		jobs[i].Timeout = cmp.Or(jobs[i].Timeout, s.jobTimeout)
		if jobs[i].Name == s.ownJob {
			jobs[i].Schedule = s.ownSchedule
		}
	}
	s.jobs = slices.Clone(jobs)

	wanted := cmp.Or(s.cronJob, s.ownJob)
	if wanted == "" || slices.Contains(names, wanted) {
		return jobs, nil
	}
	if s.isDev && s.cronJob != "" {
		return nil, errors.New("CRON_JOB names no job: choose one of " + strings.Join(names, ", "))
	}
	s.log().Error("CRON_JOB names no job, so no job gets CRON_SCHEDULE", "job", wanted, "jobs", strings.Join(names, ","))
	return jobs, nil
}

// Serve runs api at ADDR, and ops at OPS_ADDR if that is set, until ctx ends.
// It then gives cron's running jobs SHUTDOWN_GRACE to finish.
func (s *Settings) Serve(ctx context.Context, cron *machinecron.Server, api, ops *http.Server) error {
	s.log().Info("API listening",
		"addr", s.api.Addr().String(),
		"machines", cmp.Or(strings.Join(s.cronMachines, ","), "any"),
		"redis", s.storeKind == "redis",
		"store", s.storeKind,
		"operators", cmp.Or(strings.Join(s.Operators, ","), "none"),
	)
	defer s.log().Info("API stopped")
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return serveHTTP(ctx, s.api, api, s.grace+engine.RecordWait) })
	if s.ops != nil {
		s.log().Info("serving the status page and /metrics, with no login", "url", "http://"+s.ops.Addr().String())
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
