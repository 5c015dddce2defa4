package operator

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/schedule"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/command"
)

func (o commands) next(_ context.Context, c *cli.Command) error {
	if !c.Args().Present() {
		return command.UsageError("next takes a schedule, in quotes")
	}
	parsed, err := schedule.Parse(strings.Join(c.Args().Slice(), " "))
	if err != nil {
		return fmt.Errorf("the schedule cannot be read (keep it from the shell with quotes): %w", err)
	}
	now := time.Now()
	rows := [][]string{{"IN " + parsed.Zone.String(), "IN UTC", "FROM NOW"}}
	tick := now
	for range 5 {
		tick = parsed.Next(tick)
		inZone := tick.In(parsed.Zone)
		rows = append(rows, []string{inZone.Format("Mon ") + human.Clock(inZone), human.Clock(tick), human.Relative(tick, now)})
	}
	o.out.Table(rows)
	if parsed.Warning != "" {
		o.out.Say("", "Warning: "+parsed.Warning)
	}
	return nil
}
