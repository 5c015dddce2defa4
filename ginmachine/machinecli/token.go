package machinecli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/command"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/local"
)

func tokenFlags() []cli.Flag {
	return []cli.Flag{
		&cli.BoolFlag{Name: "opaque"},
		&cli.StringFlag{Name: "kind", Value: local.KindMachine},
		&cli.StringFlag{Name: "subject"},
		&cli.StringSliceFlag{Name: "scope"},
		&cli.StringFlag{Name: "audience"},
		&cli.StringFlag{Name: "org"},
		&cli.StringFlag{Name: "role"},
		&cli.StringSliceFlag{Name: "permission"},
	}
}

func (a *app) token(ctx context.Context, c *cli.Command) error {
	request := local.TokenRequest{
		Kind:        c.String("kind"),
		Subject:     c.String("subject"),
		Scopes:      listFlag(c, "scope"),
		Audience:    c.String("audience"),
		Opaque:      c.Bool("opaque"),
		Org:         c.String("org"),
		Role:        c.String("role"),
		Permissions: listFlag(c, "permission"),
	}
	if err := request.Check(); err != nil {
		return command.UsageError(err.Error())
	}
	if request.Kind == local.KindMachine && !request.Opaque {
		request.Audience = cmp.Or(request.Audience, a.vars.callAudience())
	}
	getToken := a.mint
	if request.Kind != local.KindMachine || request.Subject != "" || a.vars.hasOnlyLocalIssuer() {
		getToken = a.askLocalIssuer
	}
	token, err := getToken(ctx, request)
	if err != nil {
		return err
	}
	a.out.Say(token)
	return nil
}

// listFlag returns the values of a flag that may be repeated, or hold several with commas or spaces between.
func listFlag(c *cli.Command, name string) []string {
	return strings.Fields(strings.Join(c.StringSlice(name), " "))
}

// hasOnlyLocalIssuer recognizes the variables that the command issuer prints. They
// point CLERK_API_URL at the local issuer, and have no machine key to mint with.
func (v *variables) hasOnlyLocalIssuer() bool {
	issuer := v.Text("LOCAL_ISSUER_URL")
	return issuer != "" && issuer == v.Text("CLERK_API_URL") && v.Text("CLERK_MACHINE_SECRET_KEY") == ""
}

func (a *app) mint(ctx context.Context, request local.TokenRequest) (string, error) {
	cfg := a.mintConfig(local.Scheduler)
	cfg.Audience = request.Audience
	cfg.Opaque = request.Opaque
	source, err := a.newSource(cfg)
	if err := errors.Join(a.vars.Err(), err); err != nil {
		return "", err
	}
	return source.Token(ctx)
}

func (a *app) askLocalIssuer(ctx context.Context, request local.TokenRequest) (string, error) {
	issuer := strings.TrimRight(a.vars.Text("LOCAL_ISSUER_URL"), "/")
	if issuer == "" {
		return "", errors.New("only the local issuer gives such a token: set LOCAL_ISSUER_URL, as the commands issuer and dev print it")
	}
	token, err := request.Fetch(ctx, a.httpClient(), issuer)
	if err != nil {
		return "", fmt.Errorf("check that the local issuer is running at LOCAL_ISSUER_URL: %w", err)
	}
	return token, nil
}
