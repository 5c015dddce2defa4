package main

import (
	"context"

	"github.com/ginmachineauth/gin-machine-auth/exampleapp/internal/runs"
)

// jobs are served at POST /cron/NAME. To add one, write a function like report
// and give it a line here.
var jobs = map[string]runs.Job{
	"report": report,
}

type summary struct {
	Runs      int                             `json:"runs"`
	ByMachine map[string]map[runs.Outcome]int `json:"byMachine"`
}

// report sums up the recent runs of every job, by machine and outcome.
func report(ctx context.Context, history runs.History) (any, error) {
	recent, err := history(ctx)
	if err != nil {
		return nil, err
	}
	sum := summary{Runs: len(recent), ByMachine: map[string]map[runs.Outcome]int{}}
	for _, run := range recent {
		if sum.ByMachine[run.MachineID] == nil {
			sum.ByMachine[run.MachineID] = map[runs.Outcome]int{}
		}
		sum.ByMachine[run.MachineID][run.Outcome]++
	}
	return sum, nil
}
