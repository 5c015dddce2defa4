package machinetest

import (
	"context"
	"encoding/json"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/bridge"
)

// WithMachine returns a context in which ginmachine.FromContext and MachineID
// find that machine, for testing a handler or a job with no issuer. It passes
// no guard: a guard goes by the request's token alone.
//
// The claims, which may be nil, work as in [Issuer.TokenWithClaims], except that
// the ID is always id. It panics on claims that no token could carry.
func WithMachine(ctx context.Context, id string, claims map[string]any) context.Context {
	all := helperClaims(Machine{ID: id}, claims)
	all["sub"] = id
	return must(bridge.WithMachine(ctx, must(json.Marshal(all))))
}
