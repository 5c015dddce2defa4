package crontest_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/crontest"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

var invoices = machinecron.Job{Name: "invoices", Schedule: "CRON_TZ=Europe/Berlin 30 0 * * *", RequireTick: true, Run: func(_ context.Context, run machinecron.Run) (any, error) {
	return "billed " + run.LocalTick().Format(time.DateOnly), nil
}}

func TestInvoicesBillsTheNightOfItsTick(t *testing.T) {
	tick := time.Date(2027, 1, 17, 23, 30, 0, 0, time.UTC) // the 18th in Berlin
	result, err := crontest.Run(t.Context(), invoices, tick)
	if result != "billed 2027-01-18" || err != nil {
		t.Errorf("got %v and %v", result, err)
	}
}

func TestAJobGetsWhatAServerWouldGiveItEachTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		job := machinecron.Job{Name: "job", Timeout: time.Minute, Run: func(ctx context.Context, run machinecron.Run) (any, error) {
			machine, _ := ginmachine.FromContext(ctx)
			deadline, _ := ctx.Deadline()
			noExec := func(context.Context, string, ...any) (sql.Result, error) { panic("a statement was made") }
			return fmt.Sprintln(run.Job, run.MachineID, machine.ID(), run.Tick, run.Tick.IsZero(), run.Attempt, time.Until(deadline)), sqlstore.Complete(ctx, noExec)
		}}
		want := func(ctx context.Context, tick time.Time, text string) {
			t.Helper()
			rig.WantText(t, fmt.Sprint(crontest.Run(ctx, job, tick)), text+"\n<nil>")
		}
		for range 2 {
			want(t.Context(), time.Now().In(time.FixedZone("", 3600)), "job mch_test mch_test 2000-01-01 00:00:00 +0000 UTC false 1 1m0s")
		}
		want(machinetest.WithMachine(t.Context(), "mch_a", nil), time.Time{}, "job mch_a mch_a 0001-01-01 00:00:00 +0000 UTC true 1 1m0s")
	})
}

func TestAJobsErrorPanicAndMistakesAreErrors(t *testing.T) {
	own := errors.New("its own")
	_, err := crontest.Run(t.Context(), machinecron.Job{Name: "job", Run: func(context.Context, machinecron.Run) (any, error) { return nil, machinecron.Permanent(own) }}, time.Now())
	if !errors.Is(err, own) {
		t.Errorf("got %v", err)
	}
	_, err = crontest.Run(t.Context(), machinecron.Job{Name: "job", Run: func(context.Context, machinecron.Run) (any, error) { panic("boom") }}, time.Now())
	rig.WantText(t, fmt.Sprint(err), "panicked: boom")
	_, err = crontest.Run(t.Context(), machinecron.Job{Name: "job", Schedule: "often"}, time.Now())
	rig.WantText(t, fmt.Sprint(err), "Schedule", "Run is not set")
}
