package machinecli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/clerk"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// The values of -kind.
const (
	kindMachine = "machine"
	kindAPIKey  = "api-key"
	kindOAuth   = "oauth"
	kindUser    = "user"
)

// wishPath is where the local issuer gives the tokens that Clerk's API cannot mint.
const wishPath = "/local/tokens"

// wish describes a token.
type wish struct {
	Kind     string   `json:"kind"`
	Subject  string   `json:"subject"`
	Scopes   []string `json:"scopes"`
	Audience string   `json:"audience"`
	Opaque   bool     `json:"opaque"`
}

func (w wish) check() error {
	switch {
	case !slices.Contains([]string{kindMachine, kindAPIKey, kindOAuth, kindUser}, w.Kind):
		return usageError("-kind is machine, api-key, oauth or user")
	case len(w.Scopes) > 0 && (w.Kind == kindMachine || w.Kind == kindUser):
		return usageError("-scope is for the kinds api-key and oauth")
	case w.Audience != "" && (w.Kind == kindAPIKey || (w.Kind == kindMachine && w.Opaque)):
		return usageError("an API key and an opaque machine token take no -audience")
	case w.Kind == kindUser && w.Opaque:
		return usageError("a user's token is never opaque")
	case w.Kind == kindUser && !strings.HasPrefix(cmp.Or(w.Subject, "user_"), "user_"):
		return usageError("a user's -subject starts with user_")
	case w.Kind == kindMachine && !strings.HasPrefix(cmp.Or(w.Subject, "mch_"), "mch_"):
		return usageError("a machine's -subject starts with mch_")
	}
	return nil
}

func (w wish) grant(issuer *machinetest.Issuer) string {
	grant := machinetest.Grant{Subject: w.Subject, Scopes: w.Scopes, Audience: w.Audience}
	machine := cmp.Or(w.Subject, localScheduler.ID)
	switch {
	case w.Kind == kindAPIKey:
		return issuer.APIKey(machinetest.APIKey{Subject: w.Subject, Scopes: w.Scopes})
	case w.Kind == kindOAuth && w.Opaque:
		return issuer.OpaqueOAuthToken(grant)
	case w.Kind == kindOAuth:
		return issuer.OAuthToken(grant)
	case w.Kind == kindUser:
		return issuer.SessionToken(machinetest.Session{Subject: w.Subject, Origin: w.Audience})
	case w.Opaque:
		return issuer.OpaqueToken(machine)
	case w.Audience != "":
		return issuer.TokenWithClaims(machine, map[string]any{"aud": w.Audience})
	}
	return issuer.Token(machine)
}

func grantWishes(issuer *machinetest.Issuer) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var wished wish
		if json.NewDecoder(io.LimitReader(r.Body, 8<<10)).Decode(&wished) != nil || wished.check() != nil {
			http.Error(w, "The body describes no token.", http.StatusBadRequest)
			return
		}
		fmt.Fprint(w, wished.grant(issuer))
	}
}

func printToken(ctx context.Context, c *cli.Command, v *variables) error {
	w := wish{Kind: c.String("kind"), Subject: c.String("subject"), Audience: c.String("audience"), Opaque: c.Bool("opaque")}
	w.Scopes = strings.Fields(strings.Join(c.StringSlice("scope"), " "))
	if err := cmp.Or(wantNoArguments(c), w.check()); err != nil {
		return err
	}
	if w.Kind == kindMachine && !w.Opaque {
		w.Audience = cmp.Or(w.Audience, callAudience())
	}
	// As in a shell that has the lines which the command issuer prints.
	cannotMint := env("LOCAL_ISSUER_URL") != "" && env("LOCAL_ISSUER_URL") == env("CLERK_API_URL") && env("CLERK_MACHINE_SECRET_KEY") == ""
	get := v.mint
	if w.Kind != kindMachine || w.Subject != "" || cannotMint {
		get = askLocalIssuer
	}
	token, err := get(ctx, w)
	if err == nil {
		say(token)
	}
	return err
}

func (v *variables) mint(ctx context.Context, w wish) (string, error) {
	source, _ := v.source(localScheduler, cmp.Or(w.Audience, callAudience()), w.Opaque)
	if v.mistakes != nil {
		return "", v.mistakes
	}
	return source.Token(ctx)
}

func askLocalIssuer(ctx context.Context, w wish) (string, error) {
	issuer := strings.TrimRight(env("LOCAL_ISSUER_URL"), "/")
	if issuer == "" {
		return "", errors.New("only the local issuer gives such a token: set LOCAL_ISSUER_URL, as the commands issuer and dev print it")
	}
	token, err := clerk.NewClient(nil).Post(ctx, issuer+wishPath, "", w)
	if err != nil {
		return "", fmt.Errorf("check that the local issuer is running at LOCAL_ISSUER_URL: %w", err)
	}
	return string(token), nil
}
