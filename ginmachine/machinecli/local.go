package machinecli

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// The local issuer's machines. Their keys are fixed so that separate processes
// agree on them, and so are no secret: whoever reaches the issuer can mint.
var (
	localAPI       = machinetest.Machine{ID: "mch_localApi0000000000000000000", SecretKey: "ak_localApi000000000000000000000000"}
	localScheduler = machinetest.Machine{ID: "mch_localScheduler0000000000000", SecretKey: "ak_localScheduler000000000000000000", Scopes: []string{localAPI.ID}}
	localOperator  = machinetest.Machine{ID: "mch_localOperator00000000000000", SecretKey: "ak_localOperator0000000000000000000", Scopes: []string{localAPI.ID}}
	// localGuest is for trying a machine that CRON_MACHINES does not list.
	localGuest = machinetest.Machine{ID: "mch_localGuest00000000000000000", SecretKey: "ak_localGuest0000000000000000000000", Scopes: []string{localAPI.ID}}
)

// localSecretKey stands for the instance's secret key, and is as public.
const localSecretKey = "sk_test_local000000000000000000000000000"

const issuerWelcome = `
To make a service of your own trust this issuer, and to get tokens from it, paste this in another terminal:
  export CLERK_API_URL=%[1]s CLERK_SECRET_KEY=%[2]s LOCAL_ISSUER_URL=%[1]s

Then start the service there, and call it:
  curl -i -H "Authorization: Bearer $(%[3]s token -kind user)" http://127.0.0.1:PORT/PATH

`

func serveIssuer(ctx context.Context, c *cli.Command, v *variables) error {
	if err := wantNoArguments(c); err != nil {
		return err
	}
	ln := v.listen("ADDR", v.address(""))
	if v.mistakes != nil {
		return v.mistakes
	}
	slog.Info("local issuer listening; it is not for production", "addr", ln.Addr().String())
	fmt.Fprintf(stdout, issuerWelcome, urlOf(ln), localSecretKey, filepath.Base(os.Args[0]))
	return serveHTTP(ctx, ln, plainServer(newLocalIssuer()), quickDrain)
}

func newLocalIssuer() http.Handler {
	issuer := machinetest.New()
	for _, m := range []machinetest.Machine{localAPI, localScheduler, localOperator, localGuest} {
		issuer.AddMachine(m)
	}
	mux := probes(func() error { return nil })
	mux.Handle("POST "+wishPath, grantWishes(issuer))
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") == "Bearer "+localSecretKey { // the issuer's own is new at each start
			r.Header.Set("Authorization", "Bearer "+issuer.Config().SecretKey)
		}
		issuer.ServeHTTP(w, r)
	})
	return mux
}

// localIssuerURL returns LOCAL_ISSUER_URL, unless any Clerk variable is set. So
// a process that knows of a real instance never trusts the local issuer too.
func localIssuerURL() string {
	if len(clerkVariables()) > 0 {
		return ""
	}
	return strings.TrimRight(env("LOCAL_ISSUER_URL"), "/")
}

func warnOfLocalIssuer() {
	slog.Warn("no CLERK_ variable is set, so LOCAL_ISSUER_URL stands in for Clerk; this is not for production")
}

// clerkVariables returns the names of those that have a value.
func clerkVariables() (names []string) {
	for _, pair := range os.Environ() {
		name, _, _ := strings.Cut(pair, "=")
		if strings.HasPrefix(name, "CLERK_") && env(name) != "" {
			names = append(names, name)
		}
	}
	return names
}

func trustLocalIssuer(cfg ginmachine.Config, url string) ginmachine.Config {
	cfg.JWKSURL = url + "/.well-known/jwks.json"
	cfg.APIURL = url
	cfg.AllowHTTP = true
	cfg.SecretKey = localSecretKey
	cfg.MachineSecretKey = localAPI.SecretKey
	return cfg
}

func asLocal(machine machinetest.Machine, url string) machineclient.Config {
	return machineclient.Config{MachineSecretKey: machine.SecretKey, APIURL: url, AllowHTTP: true, Audience: callAudience()}
}

// checkBothSidesAgree says what is missing if only one of the API and the
// scheduler has left the local issuer. It tries a local token to find out.
func checkBothSidesAgree(app string) {
	issuer := env("LOCAL_ISSUER_URL")
	if issuer == "" {
		return
	}
	source, err := machineclient.New(asLocal(localScheduler, issuer))
	if err != nil {
		return
	}
	client := source.Client()
	client.Timeout = 5 * time.Second
	resp, err := client.Get(app + "/whoami")
	if err != nil {
		return
	}
	defer resp.Body.Close()
	hasClerkSettings := len(clerkVariables()) > 0
	switch {
	case resp.StatusCode == http.StatusOK && hasClerkSettings:
		slog.Error("the scheduler has Clerk settings but the API has none: set CLERK_PUBLISHABLE_KEY, CLERK_SECRET_KEY, CLERK_JWKS_URL or CLERK_PEM_PUBLIC_KEY")
	case resp.StatusCode == http.StatusUnauthorized && !hasClerkSettings:
		slog.Error("the API refuses the local issuer: if it has Clerk settings, the scheduler needs CLERK_MACHINE_SECRET_KEY")
	}
}
