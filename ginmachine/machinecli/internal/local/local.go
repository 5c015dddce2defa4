// Package local is the local issuer: a stand-in for Clerk that the commands issuer
// and dev serve. Whoever reaches it can mint any token, so it is not for production.
package local

import (
	"net/http"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// The issuer's machines. Their keys are fixed, so that separate processes agree on
// them. They are therefore no secret.
var (
	API       = machinetest.Machine{ID: "mch_localApi0000000000000000000", SecretKey: "ak_localApi000000000000000000000000"}
	Scheduler = machinetest.Machine{ID: "mch_localScheduler0000000000000", SecretKey: "ak_localScheduler000000000000000000", Scopes: []string{API.ID}}
	Operator  = machinetest.Machine{ID: "mch_localOperator00000000000000", SecretKey: "ak_localOperator0000000000000000000", Scopes: []string{API.ID}}
	// Guest is for trying a machine that CRON_MACHINES does not list.
	Guest = machinetest.Machine{ID: "mch_localGuest00000000000000000", SecretKey: "ak_localGuest0000000000000000000000", Scopes: []string{API.ID}}
)

// SecretKey stands for the instance's secret key. It is fixed too.
const SecretKey = "sk_test_local000000000000000000000000000"

// NewIssuer returns the routes of an issuer with a new signing key.
func NewIssuer() http.Handler {
	issuer := machinetest.New()
	for _, m := range []machinetest.Machine{API, Scheduler, Operator, Guest} {
		issuer.AddMachine(m)
	}
	mux := http.NewServeMux()
	mux.Handle("POST "+tokenPath, serveTokens(issuer))
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		// machinetest makes up a new secret key at each start. Accept the fixed one in its place.
		if r.Header.Get("Authorization") == "Bearer "+SecretKey {
			r.Header.Set("Authorization", "Bearer "+issuer.Config().SecretKey)
		}
		issuer.ServeHTTP(w, r)
	})
	return mux
}

// Trust returns cfg with the settings that make a guard trust the issuer at url.
func Trust(cfg ginmachine.Config, url string) ginmachine.Config {
	cfg.JWKSURL = url + "/.well-known/jwks.json"
	cfg.APIURL = url
	cfg.AllowHTTP = true
	cfg.SecretKey = SecretKey
	cfg.MachineSecretKey = API.SecretKey
	return cfg
}

// MintAs returns the settings with which a machine mints at the issuer at url.
func MintAs(machine machinetest.Machine, url string) machineclient.Config {
	return machineclient.Config{MachineSecretKey: machine.SecretKey, APIURL: url, AllowHTTP: true}
}
