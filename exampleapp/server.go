package main

import (
	"context"
	"net/http"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineprom"
)

// serve builds the API, and serves it until ctx ends.
func serve(ctx context.Context, s *machinecli.Settings) error {
	s.Auth.WriteRefusal = writeRefusal
	auth, err := ginmachine.New(ctx, s.Auth)
	if err != nil {
		return err
	}
	defer auth.Close()

	d, err := openDeps()
	if err != nil {
		return err
	}
	defer d.close()
	jobs, err := s.Apply(newJobs(d))
	if err != nil {
		return err
	}
	cron, err := machinecron.NewServer(ctx, machinecron.Config{Jobs: jobs, Store: s.Store, Operators: s.Operators})
	if err != nil {
		return err
	}

	metrics := machineprom.New(auth, cron)
	api, err := apiRoutes(s, d, auth, cron, metrics)
	if err != nil {
		return err
	}
	return s.Serve(ctx, cron, newServer(api), newServer(opsRoutes(cron, metrics)))
}

func newServer(handler http.Handler) *http.Server {
	return &http.Server{
		Handler:           handler,
		MaxHeaderBytes:    64 << 10,
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       15 * time.Second,
		WriteTimeout:      30 * time.Second, // machinecron extends it for a caller who waits for a job
		IdleTimeout:       2 * time.Minute,
	}
}
