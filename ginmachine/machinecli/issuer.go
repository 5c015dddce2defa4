package machinecli

import (
	"context"
	"fmt"
	"net/http"
	"path/filepath"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/local"
)

const issuerWelcome = `
To make a service of your own trust this issuer, and to get tokens from it, paste this in another terminal:
  export CLERK_API_URL=%[1]s CLERK_SECRET_KEY=%[2]s LOCAL_ISSUER_URL=%[1]s

Then start the service there, and call it:
  curl -i -H "Authorization: Bearer $(%[3]s token -kind user)" http://127.0.0.1:PORT/PATH

`

func (a *app) issuer(ctx context.Context, _ *cli.Command) error {
	ln := a.vars.listen("ADDR", a.vars.address(""))
	defer closeListeners(ln)
	if err := a.vars.Err(); err != nil {
		return err
	}
	a.log().Info("local issuer listening; it is not for production", "addr", ln.Addr().String())
	fmt.Fprintf(a.out, issuerWelcome, urlOf(ln), local.SecretKey, filepath.Base(a.args[0]))
	return serveHTTP(ctx, ln, plainServer(issuerRoutes()), quickDrain)
}

// issuerRoutes are those of a new local issuer, with probes that always pass.
func issuerRoutes() http.Handler {
	mux := probes(func() error { return nil })
	mux.Handle("/", local.NewIssuer())
	return mux
}
