// Package bridge lets machinetest do what package ginmachine does not export.
package bridge

import "context"

// WithMachine returns a context that holds the machine with those JSON claims.
// Package ginmachine sets it.
var WithMachine func(ctx context.Context, claims []byte) (context.Context, error)
