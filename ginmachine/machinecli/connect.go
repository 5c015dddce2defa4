package machinecli

import (
	"cmp"
	"net/http"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/client"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/local"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/operator"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// mintConfig returns the settings that tokens are minted with: the key in
// CLERK_MACHINE_SECRET_KEY or, under the local issuer, that of localMachine.
func (a *app) mintConfig(localMachine machinetest.Machine) machineclient.Config {
	cfg := a.vars.clientConfig()
	if issuer := a.vars.localIssuerURL(); issuer != "" {
		cfg = local.MintAs(localMachine, issuer)
		// An operator types commands by hand, and needs no warning for each.
		if localMachine.ID != local.Operator.ID {
			a.warnOfLocalIssuer()
		}
	}
	return cfg
}

func (a *app) warnOfLocalIssuer() {
	a.log().Warn("no CLERK_ variable is set, so LOCAL_ISSUER_URL stands in for Clerk; this is not for production")
}

// newSource returns a source of tokens. Their audience is by default that of the variables.
func (a *app) newSource(cfg machineclient.Config) (*machineclient.Source, error) {
	cfg.Audience = cmp.Or(cfg.Audience, a.vars.callAudience())
	cfg.HTTPClient = a.httpClient()
	cfg.Logger = a.log()
	return machineclient.New(cfg)
}

// clientFor returns a client that sends the source's tokens.
func (a *app) clientFor(source *machineclient.Source) *http.Client {
	return &http.Client{Transport: source.Transport(a.transport)}
}

// readCaller reads what a caller of the API needs. The results are usable only if the variables have no mistake.
func (a *app) readCaller(localMachine machinetest.Machine) (source *machineclient.Source, appURL string) {
	cfg := a.mintConfig(localMachine)
	source, err := a.newSource(cfg)
	a.vars.add(err)
	return source, a.vars.appURL(cfg.AllowHTTP)
}

// connect is the operator.Connect of this program.
func (a *app) connect(role operator.Role) (operator.Connection, error) {
	if err := a.loadVariables(); err != nil {
		return operator.Connection{}, err
	}
	localMachine := local.Operator
	if role == operator.AsScheduler {
		localMachine = local.Scheduler
	}
	source, appURL := a.readCaller(localMachine)
	timeout := a.vars.jobTimeout()
	if err := a.vars.Err(); err != nil {
		return operator.Connection{}, err
	}
	c, err := client.New(a.clientFor(source), appURL+a.vars.cronPath(), timeout)
	return operator.Connection{Client: c, Token: source.Token, Log: a.log()}, err
}
