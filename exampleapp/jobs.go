package main

import (
	"context"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// newJobs lists the jobs. Each is served at POST /cron/NAME, and runs on its
// schedule. Both of these are samples: replace them, and the rest of this file.
func newJobs(d *deps) []machinecron.Job {
	return []machinecron.Job{
		{Name: "report", Schedule: "@every 10s", Run: newReport()},
		{Name: "digest", Schedule: "CRON_TZ=Europe/Berlin 30 6 * * *", CatchUp: 3 * 24 * time.Hour, Run: d.digest},
	}
}

// summary is the result of report, which counts its runs in this process by machine and outcome.
type summary struct {
	Runs      int                       `json:"runs"`
	ByMachine map[string]map[string]int `json:"byMachine"`
}

func newReport() func(context.Context, machinecron.Run) (any, error) {
	succeeded := map[string]int{} // a job never overlaps itself, so this needs no lock
	return func(_ context.Context, run machinecron.Run) (any, error) {
		succeeded[run.MachineID]++
		sum := summary{ByMachine: map[string]map[string]int{}}
		for machine, runs := range succeeded {
			sum.Runs += runs
			sum.ByMachine[machine] = map[string]int{"succeeded": runs}
		}
		return sum, nil
	}
}

// digest stands for a day's work. It goes by the tick, not the clock, so a run
// that is made up late is for the right day.
//
// A job that bills must not guess its day as this one does. Give it RequireTick: true,
// and a unique key on the customer and the night, so that a rerun is harmless.
func (d *deps) digest(ctx context.Context, run machinecron.Run) (any, error) {
	at := run.LocalTick()
	if at.IsZero() { // triggered by hand, with no tick
		at = time.Now()
	}
	day := at.Format(time.DateOnly)
	machinecron.Logger(ctx).Info("made the digest", "day", day)
	return map[string]string{"day": day}, nil
}
