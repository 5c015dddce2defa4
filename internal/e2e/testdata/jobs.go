// This file stands in for the app's jobs.go, by way of go build -overlay.
package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

func newJobs(_ historyFunc, log *slog.Logger) []machinecron.Job {
	// gated lasts until the file GATE exists, and fails with its text, if it has one.
	gated := func(ctx context.Context, run machinecron.Run) (any, error) {
		log.Info("at the gate", "tick", run.Tick.Unix(), "attempt", run.Attempt)
		for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
			if text, err := os.ReadFile(os.Getenv("GATE")); len(text) > 0 {
				return nil, errors.New(string(text))
			} else if err == nil {
				return "through", nil
			}
		}
		return nil, ctx.Err()
	}
	return []machinecron.Job{
		{Name: "report", Schedule: os.Getenv("REPORT_SCHEDULE"), Run: func(context.Context, machinecron.Run) (any, error) { return "done", nil }},
		{Name: "gated", Schedule: os.Getenv("GATED_SCHEDULE"), CatchUp: time.Hour, Run: gated},
	}
}
