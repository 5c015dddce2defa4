package operator

import (
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestPauseNamesTheRunThatIsGoingAndCancelStopsIt(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{Run: takes(time.Minute)})
		d.post("")
		rig.WantText(t, d.run("pause invoices", 0), "invoices is paused", d.runningID()+" is still going")
		rig.WantText(t, d.run("cancel invoices", 0), "told to stop")
		sleep(5 * time.Second)
		rig.WantText(t, d.run("runs invoices", 0), "cancelled")
		rig.WantNoText(t, d.run("pause invoices", 0), "still going")
	})
}

func TestResumeDropsWhatIsOwedOnlyWithSkip(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{CatchUp: 7 * day})
		sleep(2 * day)
		d.run("rerun invoices 1999-12-11", 0)
		rig.WantText(t, d.run("resume invoices", 0), "makes up what its CatchUp allows")
		rig.WantText(t, d.run("status invoices", 1), "0 missed")

		const nights = "2000-01-02 00:30:00 CET to 2000-01-03 00:30:00 CET, 2 ticks"
		rig.WantText(t, d.run("resume invoices -skip", 0), "These were dropped:\n  "+nights, "dropped 1 rerun")
		rig.WantText(t, d.run("status invoices", 0), nights+": skipped by an operator")
	})
}

func TestWithdrawNamesARerunThatIsGoing(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{Run: takes(time.Minute)})
		d.run("rerun invoices 1999-12-11 1999-12-13", 0)
		d.post("/due")
		rig.WantText(t, d.run("withdraw invoices", 0), "Withdrew 2 reruns", d.runningID()+" is still going: cancel stops it")
		rig.WantText(t, d.run("status invoices", 0), "0 missed and 0 failed")
	})
}

func TestWithdrawDoesNotSuggestCancellingAnOwedNightThatWasAlsoRerun(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{Run: takes(time.Minute)})
		sleep(day)
		d.run("rerun invoices 2000-01-02", 0)
		d.post("/due")
		rig.WantNoText(t, d.run("withdraw invoices", 0), d.runningID(), "cancel")
	})
}

func TestWithdrawDoesNotSuggestCancellingARealNightsRun(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{Run: takes(time.Minute)})
		sleep(day)
		d.post("/due")
		d.run("rerun invoices 1999-12-11 1999-12-13", 0)
		out := d.run("withdraw invoices", 0)
		rig.WantText(t, out, "Withdrew 3 reruns")
		rig.WantNoText(t, out, d.runningID(), "cancel")
	})
}
