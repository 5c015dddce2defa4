package operator

import (
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestStatusFailsForAFailingJobAndShowsItsRetry(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{Run: failsWith("the bank is closed" + strings.Repeat("!", 100))})
		d.run("status", 0)
		sleep(day - 30*time.Minute)
		d.post("/due")
		rig.WantText(t, d.run("status", 1), "failing", "the bank is closed", "!…; retry in", "owes 1 tick", "'status invoices'")
		rig.WantText(t, d.run("status -json", 1), `"state": "failing"`)
		rig.WantText(t, d.run("status invoices", 1), "Last failure", strings.Repeat("!", 100), "for the tick 2000-01-02 00:30:00 CET", "Next retry")
	})
}

func TestStatusNamesTheSchedulerForAJobThatNobodyAsksFor(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{})
		sleep(3 * day)
		rig.WantText(t, d.run("status", 1), "invoices is late", "check that a scheduler", "ticks so far: 2 missed, 0 failed")
		rig.WantText(t, d.run("status invoices", 1), "2000-01-02 00:30:00 CET to 2000-01-03 00:30:00 CET, 2 ticks: overtaken")
	})
}

func TestStatusShowsAPauseARunAndTheQueuedReruns(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{Run: takes(time.Minute)})
		d.run("rerun invoices 1999-12-11 1999-12-13", 0)
		d.post("/due")
		d.post("/pause")
		id := d.runningID()

		table := d.run("status", 0)
		rig.WantText(t, table, "paused", "by mch_operator since", "running as "+id, "3 reruns queued")
		rig.WantNoText(t, table, "owes")
		// A tick stays queued until it succeeds.
		rig.WantText(t, d.run("status invoices", 0), id+", attempt 1, running", "1999-12-11 00:30:00 CET to 1999-12-13 00:30:00 CET, 3 ticks")
		rig.WantText(t, d.run("status invoices -json", 0), `"runningRunId": "`+id)
	})
}

func TestStatusAsJSONHasTheCountsThatAreZero(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{})
		rig.WantText(t, d.run("status -json", 0), `"owedTicks": 0`, `"rerunTicks": 0`, `"lateMs": 0`)
	})
}
