package operator

import (
	"cmp"
	"context"
	"fmt"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
)

func (o commands) runs(ctx context.Context, c *cli.Command) error {
	name, a, err := o.openForJob(ctx, c)
	if err != nil {
		return err
	}
	history, err := a.Runs(ctx, name)
	if err != nil {
		return a.withNextStep(err, listAsCaller)
	}
	if c.Bool("json") {
		return o.out.JSON(wire.History{Runs: history})
	}
	job, _ := a.job(ctx, name) // if this fails, the times are in UTC
	zone := zoneOf(job)
	rows := [][]string{{"RUN", "OUTCOME", "TICK", "ATTEMPT", "STARTED", "TOOK", "NOTES"}}
	for _, r := range history {
		rows = append(rows, []string{
			r.ID, string(r.Outcome), when(r.Tick, zone), fmt.Sprint(r.Attempt), when(r.StartedAt, zone), human.Span(r.Duration()), cmp.Or(r.Explanation(), r.Progress),
		})
	}
	o.out.Table(rows)
	return nil
}
