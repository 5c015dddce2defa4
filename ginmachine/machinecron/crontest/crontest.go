// Package crontest runs a job in a test, with no server and no store.
package crontest

import (
	"context"
	"fmt"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/engine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// Run calls a job once, as a server would for that tick, and returns what the job
// returns. A zero tick stands for a trigger by hand. A mistake in the job's fields
// is an error. So is a panic, and a zero tick for a job with RequireTick.
//
// The job gets its schedule's zone and its Timeout. Its caller is the machine of
// ctx (see machinetest.WithMachine), or else mch_test. Run remembers nothing, and
// within it sqlstore.Complete does nothing and returns nil.
func Run(ctx context.Context, job machinecron.Job, tick time.Time) (any, error) {
	checked, err := engine.CheckJob(job)
	if err != nil {
		return nil, fmt.Errorf("crontest: %w", err)
	}
	if _, known := ginmachine.FromContext(ctx); !known {
		ctx = machinetest.WithMachine(ctx, "mch_test", nil)
	}
	machine, _ := ginmachine.FromContext(ctx)
	return checked.Rehearse(ctx, machine.ID(), tick)
}
