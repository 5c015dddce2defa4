package machinecli_test

import (
	"context"
	"net/http"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/storeurl"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// This is all of a service with one job. Run it with no arguments to try it out,
// with "serve" in production, and with "help" for its other commands.
func Example() {
	jobs := []machinecron.Job{{
		Name:     "report",
		Schedule: "@daily",
		Run:      func(context.Context, machinecron.Run) (any, error) { return "done", nil },
	}}

	serve := func(ctx context.Context, s *machinecli.Settings) error {
		auth, err := ginmachine.New(ctx, s.Auth)
		if err != nil {
			return err
		}
		defer auth.Close()

		jobs, err := s.Apply(jobs)
		if err != nil {
			return err
		}
		cron, err := machinecron.NewServer(ctx, machinecron.Config{Jobs: jobs, Store: s.Store, Operators: s.Operators})
		if err != nil {
			return err
		}

		guard := auth.Require()
		if s.Machines != nil {
			guard = auth.RequireMachines(s.Machines...)
		}
		router := gin.New()
		cron.Mount(router.Group("/cron", guard))

		api := &http.Server{Handler: router, ReadHeaderTimeout: 5 * time.Second}
		ops := &http.Server{Handler: cron.StatusPage(), ReadHeaderTimeout: 5 * time.Second}
		return s.Serve(ctx, cron, api, ops)
	}

	machinecli.Main(machinecli.Service{Serve: serve, OpenStore: storeurl.Open})
}
