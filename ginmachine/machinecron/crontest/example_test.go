package crontest_test

import (
	"context"
	"fmt"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/crontest"
)

// At 00:30 in Berlin it is still the day before in UTC. The job gets its schedule's zone, as on a server.
func ExampleRun() {
	job := machinecron.Job{
		Name:        "invoices",
		Schedule:    "CRON_TZ=Europe/Berlin 30 0 * * *",
		RequireTick: true,
		Run: func(_ context.Context, run machinecron.Run) (any, error) {
			return "billed " + run.LocalTick().Format(time.DateOnly), nil
		},
	}
	fmt.Println(crontest.Run(context.Background(), job, time.Date(2027, 1, 17, 23, 30, 0, 0, time.UTC)))
	fmt.Println(crontest.Run(context.Background(), job, time.Time{}))
	// Output:
	// billed 2027-01-18 <nil>
	// <nil> the job requires a tick, so a server would refuse this trigger
}
