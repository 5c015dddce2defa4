package main

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// The local issuer's machines. Their keys are fixed so that separate processes
// agree on them with no set-up, which means that they are no secret: whoever
// can reach the local issuer can mint.
var (
	localAPI = machinetest.Machine{
		ID: "mch_localApi0000000000000000000", SecretKey: "ak_localApi000000000000000000000000",
	}
	localScheduler = machinetest.Machine{
		ID: "mch_localScheduler0000000000000", SecretKey: "ak_localScheduler000000000000000000", Scopes: []string{localAPI.ID},
	}
	// localGuest is for trying a machine that CRON_MACHINES does not list.
	localGuest = machinetest.Machine{
		ID: "mch_localGuest00000000000000000", SecretKey: "ak_localGuest0000000000000000000000", Scopes: []string{localAPI.ID},
	}
)

func serveIssuer(ctx context.Context) error {
	var s settings
	host, port := s.address()
	if err := s.err(); err != nil {
		return err
	}
	ln, err := listen("ADDR", net.JoinHostPort(host, port))
	if err != nil {
		return err
	}
	slog.Info("local issuer listening; it is not for production", "addr", ln.Addr().String())
	return serveQuick(ctx, ln, newLocalIssuer())
}

func newLocalIssuer() http.Handler {
	issuer := machinetest.New()
	for _, m := range []machinetest.Machine{localAPI, localScheduler, localGuest} {
		issuer.AddMachine(m)
	}
	mux := probes()
	mux.Handle("/", issuer)
	return mux
}

// localIssuerURL returns LOCAL_ISSUER_URL, unless any Clerk variable is set. So
// a process that knows of a real instance never trusts the local issuer too.
func localIssuerURL() string {
	url := strings.TrimRight(env("LOCAL_ISSUER_URL"), "/")
	if url == "" || hasClerkSettings() {
		return ""
	}
	slog.Warn("no CLERK_ variable is set, so LOCAL_ISSUER_URL stands in for Clerk; this is not for production")
	return url
}

func hasClerkSettings() bool {
	for _, pair := range os.Environ() {
		if name, _, _ := strings.Cut(pair, "="); strings.HasPrefix(name, "CLERK_") && env(name) != "" {
			return true
		}
	}
	return false
}

func trustLocalIssuer(cfg ginmachine.Config, url string) ginmachine.Config {
	cfg.JWKSURL, cfg.APIURL, cfg.AllowHTTP = url+"/.well-known/jwks.json", url, true
	cfg.MachineSecretKey = localAPI.SecretKey
	return cfg
}
