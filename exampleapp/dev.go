package main

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ginmachineauth/gin-machine-auth/exampleapp/internal/scheduler"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
)

const welcome = `
The API is at %[1]s, and a local issuer at %[2]s. Ctrl-C stops both.

With a machine token (200):
  curl -i -X POST -H "Authorization: Bearer %[4]s" %[1]s/cron/%[3]s

Without one (401):
  curl -i -X POST %[1]s/cron/%[3]s

`

// dev runs the issuer, the API and the scheduler. They talk over HTTP, as they
// would from three hosts.
func dev(ctx context.Context) error {
	var s settings
	host, port := s.address()
	if host = cmp.Or(host, "127.0.0.1"); !isLoopback(host) {
		s.addf("ADDR must be a loopback address for dev, which trusts the local issuer: use serve to face a network")
	}
	job, ticks := s.job(), s.schedule("@every 10s")
	if jobs[job] == nil {
		s.addf("CRON_JOB names no job in jobs.go")
	}
	if err := s.err(); err != nil {
		return err
	}
	if hasClerkSettings() {
		slog.Warn("dev ignores the CLERK_ variables; serve uses them")
	}

	apiListener, err := listen("ADDR", net.JoinHostPort(host, port))
	if err != nil {
		return err
	}
	issuerListener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	apiURL, issuerURL := "http://"+apiListener.Addr().String(), "http://"+issuerListener.Addr().String()
	issuer := newLocalIssuer()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return serveQuick(ctx, issuerListener, issuer) })

	a, err := openApp(ctx, &s, trustLocalIssuer(ginmachine.Config{}, issuerURL))
	if err != nil {
		return err
	}
	defer a.close()
	source, err := machineclient.New(machineclient.Config{MachineSecretKey: localScheduler.SecretKey, APIURL: issuerURL})
	if err != nil {
		return err
	}
	token, err := source.Token(ctx)
	if err != nil {
		return err
	}
	fmt.Printf(welcome, apiURL, issuerURL, job, token)

	group.Go(func() error { return a.serve(ctx, apiListener) })
	group.Go(func() error {
		caller := scheduler.NewCaller(source, apiURL, a.jobTimeout)
		return scheduler.Run(ctx, ticks, job, caller.Call, time.Now())
	})
	return group.Wait()
}
