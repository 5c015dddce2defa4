package machinecli

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

const welcome = `
The API is at %[1]s, and a local issuer at %[2]s. Ctrl-C stops both.
The status page is at http://%[3]s

With a machine token (200):
  curl -i -X POST -H "Authorization: Bearer %[4]s" %[5]s

Without one (401):
  curl -i -X POST %[5]s

For status, pause, token and the other commands, paste this in another terminal:
  export LOCAL_ISSUER_URL=%[2]s APP_URL=%[1]s%[6]s

`

// dev runs the issuer, the API and the scheduler. They talk over HTTP, as they would from three hosts.
func (service Service) dev(ctx context.Context, c *cli.Command, v *variables) error {
	if err := wantNoArguments(c); err != nil {
		return err
	}
	address := v.address("127.0.0.1")
	if host, _, _ := net.SplitHostPort(address); !setting.IsLoopback(host) {
		v.mistake("ADDR must be a loopback address for dev, which trusts the local issuer: use serve to face a network")
	}
	issuer := httptest.NewServer(newLocalIssuer())
	defer issuer.Close()

	s := &Settings{
		Auth:      trustLocalIssuer(ginmachine.Config{}, issuer.URL),
		Operators: append(v.machineIDs("CRON_OPERATORS"), localOperator.ID),
		callers:   v.callers(env("CRON_MACHINES") == "" || v.fromFile("CRON_MACHINES")),
		api:       v.listen("ADDR", address),
		ops:       v.listen("OPS_ADDR", cmp.Or(env("OPS_ADDR"), "127.0.0.1:0")),
		isDev:     true,
	}
	source, err := machineclient.New(asLocal(localScheduler, issuer.URL))
	v.add(err)
	s.alongside = func(ctx context.Context) error { return greetAndSchedule(ctx, s, source, issuer.URL) }
	return service.start(ctx, s, v)
}

func greetAndSchedule(ctx context.Context, s *Settings, source *machineclient.Source, issuer string) error {
	token, err := source.Token(ctx)
	if err != nil {
		return err
	}
	job := env("CRON_JOB")
	if job == "" && len(s.jobNames) > 0 {
		job = s.jobNames[0]
	}
	var blanked strings.Builder // or the commands would go to Clerk
	for _, name := range clerkVariables() {
		blanked.WriteString(" " + name + "=")
	}
	api := urlOf(s.api)
	cron := api + cronPath()
	fmt.Fprintf(stdout, welcome, api, issuer, s.ops.Addr(), token, cron+"/"+cmp.Or(job, "JOB"), blanked.String())

	if len(clerkVariables()) == 0 && s.storeKind == "memory" {
		go runAtOnce(ctx, source.Client(), cron, job)
	} else {
		slog.Warn("dev is on a real set-up, so it runs no job at start. It ignores the CLERK_ variables, but runs what is due on the store. For production, use the command serve", "store", s.storeKind)
	}
	return machinecron.RunScheduler(ctx, machinecron.SchedulerConfig{Client: source.Client(), URL: cron})
}

// runAtOnce makes up a tick, so it is only for a set-up in which nothing is real.
func runAtOnce(ctx context.Context, client *http.Client, cron, job string) {
	key := job + "@" + time.Now().UTC().Format(time.RFC3339)
	_, _ = machinecron.Trigger(ctx, machinecron.TriggerConfig{Client: client, URL: cron, Job: job, Key: key}) // the API logs how it went
}
