package machinetest

import (
	"context"
	"encoding/json"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/bridge"
)

// WithMachine returns a context in which ginmachine.FromContext and MachineID find that
// machine. It is for testing a handler or a job with no issuer. It does not get a request
// past a guard, which looks only at the request's token.
//
// The claims may be nil. They work as in [Issuer.TokenWithClaims], except that sub is always
// id. It panics on claims that no token could carry.
func WithMachine(ctx context.Context, id string, claims map[string]any) context.Context {
	all := helperClaims(Machine{ID: id}, claims)
	all["sub"] = id
	return must(bridge.WithJWT(ctx, string(ginmachine.KindMachine), string(must(json.Marshal(all)))))
}

// WithAPIKey is [WithMachine] for the holder of an API key, whom ginmachine.CallerFrom finds.
func WithAPIKey(ctx context.Context, key APIKey) context.Context {
	return must(bridge.WithOpaque(ctx, string(ginmachine.KindAPIKey), string(must(json.Marshal(key.token())))))
}

// WithOAuthToken is [WithMachine] for the holder of an OAuth token, whom ginmachine.CallerFrom finds.
func WithOAuthToken(ctx context.Context, grant Grant) context.Context {
	return must(bridge.WithJWT(ctx, string(ginmachine.KindOAuth), string(must(json.Marshal(grant.token().oauthClaims())))))
}

// WithUser is [WithMachine] for a signed-in user, whom ginmachine.CallerFrom finds.
func WithUser(ctx context.Context, session Session) context.Context {
	return must(bridge.WithJWT(ctx, string(ginmachine.KindUser), string(must(json.Marshal(session.claims())))))
}
