package machinecli

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
)

func next(_ context.Context, c *cli.Command) error {
	if !c.Args().Present() {
		return usageError("next takes a schedule, in quotes")
	}
	schedule, err := machinecron.ParseSchedule(strings.Join(c.Args().Slice(), " "))
	if err != nil {
		return fmt.Errorf("the schedule cannot be read (keep it from the shell with quotes): %w", err)
	}
	now := time.Now()
	rows := [][]string{{"IN " + schedule.Location().String(), "IN UTC", "FROM NOW"}}
	tick := now
	for range 5 {
		tick = schedule.Next(tick)
		rows = append(rows, []string{tick.In(schedule.Location()).Format("Mon ") + human.Clock(tick.In(schedule.Location())), human.Clock(tick), human.Relative(tick, now)})
	}
	printTable(rows)
	if warning := schedule.Warning(); warning != "" {
		say("", "Warning: "+warning)
	}
	return nil
}

func printDDL(_ context.Context, c *cli.Command, _ *variables) error {
	if err := wantNoArguments(c); err != nil {
		return err
	}
	ddl, err := sqlstore.DDL(sqlstore.WithPrefix(env("CRON_STORE_PREFIX")))
	if err != nil {
		return fmt.Errorf("CRON_STORE_PREFIX: %w", err)
	}
	fmt.Fprint(stdout, ddl)
	return nil
}
