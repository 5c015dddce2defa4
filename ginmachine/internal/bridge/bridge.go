// Package bridge lets this module's packages share what users must not depend on.
package bridge

import (
	"context"
	"errors"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
)

// ErrShutdown is what a machinecron.Server answers once it is shutting down.
var ErrShutdown = errors.New("the server is shutting down")

// Each returns a context that holds a caller of that kind. Package ginmachine sets them.
var (
	// WithJWT takes a JWT's claims.
	WithJWT func(ctx context.Context, kind, payload string) (context.Context, error)
	// WithOpaque takes Clerk's reply to a verification.
	WithOpaque func(ctx context.Context, kind, reply string) (context.Context, error)
)

// These are ConfigFromEnv for the commands, which are given their environment. They
// add their mistakes to env. The result is untyped because the package that owns
// the type imports this one.
var (
	// GuardConfig returns a ginmachine.Config. Package ginmachine sets it.
	GuardConfig func(env *setting.Env) any
	// ClientConfig returns a machineclient.Config. Package machineclient sets it.
	ClientConfig func(env *setting.Env) any
)
