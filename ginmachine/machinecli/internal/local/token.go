package local

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/clerk"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// The kinds of token.
const (
	KindMachine = "machine"
	KindAPIKey  = "api-key"
	KindOAuth   = "oauth"
	KindUser    = "user"
)

// tokenPath is where the issuer gives the tokens that Clerk's API cannot mint.
const tokenPath = "/local/tokens"

// permissionForm is FEATURE:NAME, once any "org:" in front is removed.
var permissionForm = regexp.MustCompile(`^[^:,]+:[^,]+$`)

// TokenRequest describes a token. Its fields are the flags of the command token.
type TokenRequest struct {
	Kind        string   `json:"kind"`
	Subject     string   `json:"subject"`
	Scopes      []string `json:"scopes"`
	Audience    string   `json:"audience"`
	Opaque      bool     `json:"opaque"`
	Org         string   `json:"org,omitempty"`
	Role        string   `json:"role,omitempty"`
	Permissions []string `json:"permissions,omitempty"`
}

// Check returns an error, in terms of the flags, if there can be no such token.
func (r TokenRequest) Check() error {
	switch {
	case !slices.Contains([]string{KindMachine, KindAPIKey, KindOAuth, KindUser}, r.Kind):
		return errors.New("-kind is machine, api-key, oauth or user")
	case len(r.Scopes) > 0 && (r.Kind == KindMachine || r.Kind == KindUser):
		return errors.New("-scope is for the kinds api-key and oauth")
	case r.Audience != "" && (r.Kind == KindAPIKey || (r.Kind == KindMachine && r.Opaque)):
		return errors.New("an API key and an opaque machine token take no -audience")
	case r.Kind == KindMachine && r.Subject != "" && !clerk.IsMachineID(r.Subject):
		return errors.New("a machine's -subject starts with mch_, and has no space, comma or invisible character")
	case r.Kind == KindUser:
		return r.checkUser()
	case r.Org != "" || r.Role != "" || len(r.Permissions) > 0:
		return errors.New("-org, -role and -permission are for the kind user; an organization's API key takes -subject org_…")
	}
	return nil
}

func (r TokenRequest) checkUser() error {
	switch {
	case r.Opaque:
		return errors.New("a user's token is never opaque")
	case r.Subject != "" && !strings.HasPrefix(r.Subject, "user_"):
		return errors.New("a user's -subject starts with user_")
	case r.Org != "" && !strings.HasPrefix(r.Org, "org_"):
		return errors.New("-org is an organization's ID, which starts with org_")
	}
	for _, permission := range r.Permissions {
		permission = strings.TrimPrefix(permission, "org:")
		if !permissionForm.MatchString(permission) {
			return errors.New("a -permission has the form org:FEATURE:NAME, as in org:orders:read")
		}
		if strings.HasPrefix(permission, "sys_") {
			return errors.New("no token has a -permission that starts with org:sys_")
		}
	}
	return nil
}

// Fetch asks the issuer at url for the token. A nil httpClient means the default.
func (r TokenRequest) Fetch(ctx context.Context, httpClient *http.Client, url string) (string, error) {
	token, err := clerk.NewClient(httpClient).Post(ctx, url+tokenPath, "", r)
	return string(token), err
}

func serveTokens(issuer *machinetest.Issuer) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var request TokenRequest
		if json.NewDecoder(io.LimitReader(r.Body, 8<<10)).Decode(&request) != nil || request.Check() != nil {
			http.Error(w, "The body describes no token.", http.StatusBadRequest)
			return
		}
		fmt.Fprint(w, request.issue(issuer))
	}
}

// issue returns the token for a request that has passed Check.
func (r TokenRequest) issue(issuer *machinetest.Issuer) string {
	grant := machinetest.Grant{Subject: r.Subject, Scopes: r.Scopes, Audience: r.Audience}
	machine := cmp.Or(r.Subject, Scheduler.ID)
	switch {
	case r.Kind == KindAPIKey:
		return issuer.APIKey(machinetest.APIKey{Subject: r.Subject, Scopes: r.Scopes})
	case r.Kind == KindOAuth && r.Opaque:
		return issuer.OpaqueOAuthToken(grant)
	case r.Kind == KindOAuth:
		return issuer.OAuthToken(grant)
	case r.Kind == KindUser:
		return issuer.SessionToken(machinetest.Session{Subject: r.Subject, Origin: r.Audience, OrgID: r.Org, Role: r.Role, Permissions: r.Permissions})
	case r.Opaque:
		return issuer.OpaqueToken(machine)
	case r.Audience != "":
		return issuer.TokenWithClaims(machine, map[string]any{"aud": r.Audience})
	}
	return issuer.Token(machine)
}
