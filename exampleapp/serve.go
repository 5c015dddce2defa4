package main

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/exampleapp/internal/api"
	"github.com/ginmachineauth/gin-machine-auth/exampleapp/internal/runs"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
)

func serve(ctx context.Context) error {
	var s settings
	host, port := s.address()
	cfg, err := ginmachine.ConfigFromEnv()
	s.add(err)
	if issuer := localIssuerURL(); issuer != "" {
		cfg = trustLocalIssuer(cfg, issuer)
	}
	a, err := openApp(ctx, &s, cfg)
	if err != nil {
		return err
	}
	defer a.close()
	ln, err := listen("ADDR", net.JoinHostPort(host, port))
	if err != nil {
		return err
	}
	return a.serve(ctx, ln)
}

// app is the API and what it depends on.
type app struct {
	auth       *ginmachine.Authenticator
	store      runs.Store
	machines   []string
	jobTimeout time.Duration
	grace      time.Duration
}

// openApp reports the mistakes that s already holds along with its own.
func openApp(ctx context.Context, s *settings, cfg ginmachine.Config) (*app, error) {
	a := &app{
		machines:   s.machines(),
		jobTimeout: s.jobTimeout(),
		grace:      s.duration("SHUTDOWN_GRACE", 25*time.Second),
	}
	var err error
	a.store, err = openStore(ctx)
	s.add(err)
	cfg.WriteRefusal = api.WriteRefusal
	a.auth, err = ginmachine.New(ctx, cfg)
	s.add(err)
	if err := s.err(); err != nil {
		a.close()
		return nil, err
	}
	return a, nil
}

func openStore(ctx context.Context) (runs.Store, error) {
	url := env("REDIS_URL")
	if url == "" {
		return runs.NewMemory(runs.DefaultLimits), nil
	}
	store, err := runs.NewRedis(ctx, url, runs.DefaultLimits)
	if err != nil {
		return nil, fmt.Errorf("REDIS_URL: %w", err)
	}
	return store, nil
}

func (a *app) close() {
	if a.auth != nil {
		a.auth.Close()
	}
	if a.store != nil {
		a.store.Close()
	}
}

// serve answers until ctx ends. Running jobs then have the grace period to
// finish, and a moment more to be recorded as cancelled.
func (a *app) serve(ctx context.Context, ln net.Listener) error {
	runner := runs.NewRunner(a.store, jobs, a.jobTimeout, runs.DefaultLimits.Lease)
	defer context.AfterFunc(ctx, func() { time.AfterFunc(a.grace, runner.CancelAll) })()

	allowed := cmp.Or(strings.Join(a.machines, ","), "any")
	slog.Info("API listening", "addr", ln.Addr().String(), "machines", allowed, "redis", env("REDIS_URL") != "")
	defer slog.Info("API stopped")
	return serveHTTP(ctx, ln, api.New(a.auth, a.machines, runner, a.store), a.jobTimeout, a.grace+4*time.Second)
}
