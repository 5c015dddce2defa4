package main

import (
	"context"
	"log/slog"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// newJobs lists the jobs. Each is served at POST /cron/NAME, and runs on its
// schedule. Both of these are samples: replace them with your own. To give a
// job a database, add an argument here and pass it in serve.go.
func newJobs(history historyFunc, log *slog.Logger) []machinecron.Job {
	return []machinecron.Job{
		{Name: "report", Schedule: "@every 10s", Run: report(history)},
		{Name: "digest", Schedule: "CRON_TZ=Europe/Berlin 30 6 * * *", CatchUp: 3 * 24 * time.Hour, Run: digest(history, log)},
	}
}

type summary struct {
	Runs      int                       `json:"runs"`
	ByMachine map[string]map[string]int `json:"byMachine"`
}

// report sums up the recent runs of every job, by machine and outcome.
func report(history historyFunc) jobFunc {
	return func(ctx context.Context, _ machinecron.Run) (any, error) {
		recent, err := history(ctx)
		sum := summary{Runs: len(recent), ByMachine: map[string]map[string]int{}}
		for _, run := range recent {
			if sum.ByMachine[run.MachineID] == nil {
				sum.ByMachine[run.MachineID] = map[string]int{}
			}
			sum.ByMachine[run.MachineID][run.Outcome]++
		}
		return sum, err
	}
}

// digest logs the outcomes of the recent runs in the 24 h before its tick. It goes
// by the tick, not the clock, so a run that is made up late covers the right day.
func digest(history historyFunc, log *slog.Logger) jobFunc {
	return func(ctx context.Context, run machinecron.Run) (any, error) {
		end := run.Tick
		if end.IsZero() { // triggered by hand
			end = time.Now()
		}
		recent, err := history(ctx)
		if err != nil {
			return nil, err
		}
		outcomes := map[string]int{}
		for _, r := range recent {
			if age := end.Sub(r.StartedAt); age > 0 && age <= 24*time.Hour && r.ID != run.ID {
				outcomes[r.Outcome]++
			}
		}
		log.Info("daily digest", "until", end, "outcomes", outcomes)
		return outcomes, nil
	}
}
