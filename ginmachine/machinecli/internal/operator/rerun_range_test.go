package operator

import (
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestARangeSaysWhichTicksAreLostOrOwedAndWhichRunASecondTime(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{})
		sleep(day)
		d.post("/due")
		sleep(3 * day)
		d.run("rerun invoices 2000-01-01", 0)

		const ticks = ` 5 ticks of invoices:
  2000-01-01 00:30:00 CET (4 days ago)  already queued
  2000-01-02 00:30:00 CET (3 days ago)  runs a second time
  2000-01-03 00:30:00 CET (2 days ago)  lost
  2000-01-04 00:30:00 CET (24 h ago)  lost
  2000-01-05 00:30:00 CET (30 min ago)  owed
Of these, 2 lost and 1 owed, and 1 already queued. The other 1 will run a second time`
		rig.WantText(t, d.run("rerun invoices 2000-01-01 2000-01-05 -dry-run", 0), "This would queue"+ticks, "rerun invoices -lost")
		rig.WantNoText(t, d.run("rerun invoices 2000-01-03 2000-01-05 -dry-run", 0), "second time")
		rig.WantText(t, d.run("status", 1), "1 rerun queued")
		rig.WantText(t, d.run("rerun invoices 2000-01-01 2000-01-05", 0), "Queued"+ticks)
	})
}

func TestALongRangeIsShortenedButShowsWhereItsLostTicksBeginAndEnd(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{})
		sleep(10 * day)
		rig.WantText(t, d.run("rerun invoices 1999-12-01 2000-01-11 -dry-run", 0), "1999-12-20", "2000-01-05")

		out := d.run("rerun invoices 1999-12-01 2000-01-11", 0)
		rig.WantText(t, out, "Queued 42 ticks", "1999-12-10", "…\n  2000-01-01", "2000-01-02 00:30:00 CET (9 days ago)  lost\n  …\n  2000-01-10")
		rig.WantNoText(t, out, "1999-12-11", "2000-01-05")
	})
}

func TestARangeDoesNotTakeItsTicksForTheLostOnesOfAnEarlierSchedule(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{})
		sleep(4 * day)
		d.post("/due")
		d.deploy(machinecron.Job{Schedule: "CRON_TZ=Europe/Berlin 45 0 * * *"})
		rig.WantText(t, d.run("rerun invoices 2000-01-03 -dry-run", 0),
			"2000-01-03 00:45:00 CET (2 days ago)  runs a second time",
			"only -lost makes them up:\n  2000-01-02 00:30:00 CET to 2000-01-04 00:30:00 CET, 3 ticks")
		rig.WantNoText(t, d.run("rerun invoices 1999-12-11 -dry-run", 0), "earlier schedule")
	})
}
