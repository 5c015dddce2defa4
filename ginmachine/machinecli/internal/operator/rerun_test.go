package operator

import (
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestRerunLostRunsExactlyTheLostTicksAndIsSafeToRepeat(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{})
		sleep(3 * day)
		d.schedule()
		d.wantTicks("01-04")

		const lost = " 2 ticks of invoices:\n  2000-01-02 00:30:00 CET to 2000-01-03 00:30:00 CET, 2 ticks: overtaken"
		rig.WantText(t, d.run("rerun invoices -lost -dry-run -wait", 0), "This would queue"+lost)
		sleep(time.Minute)
		d.wantTicks("01-04")

		rig.WantText(t, d.run("rerun invoices -lost -wait", 0), "Queued"+lost, "2000-01-03 00:30:00 CET  attempt 1  succeeded", "All have succeeded")
		rig.WantText(t, d.run("rerun invoices -lost -wait", 0), "no lost ticks")
		rig.WantText(t, d.run("rerun invoices -lost -dry-run", 0), "no lost ticks")
		sleep(time.Minute)
		d.wantTicks("01-04 01-02 01-03")
	})
}

func TestRerunLostRunsTheTicksOfAnEarlierSchedule(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{})
		sleep(3 * day)
		d.post("/due")
		d.deploy(machinecron.Job{Schedule: "CRON_TZ=Europe/Berlin 45 0 * * *"})
		d.schedule()
		rig.WantText(t, d.run("rerun invoices -lost -dry-run", 0), "This would queue 2 ticks", "Some are of an earlier schedule")
		rig.WantText(t, d.run("rerun invoices -lost -wait", 0), "Queued 2 ticks", "2000-01-02 00:30:00 CET  attempt 1  succeeded")
		d.wantTicks("01-04 01-02 01-03")
	})
}

func TestRerunLostAndItsDryRunBothRefuseTooManyTicks(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{Schedule: "@every 1m"})
		sleep(day)
		for _, line := range []string{"rerun invoices -lost -dry-run", "rerun invoices -lost"} {
			rig.WantText(t, d.run(line, 1), "1439 ticks are lost, and the limit is 1000")
		}
	})
}

func TestARangeIsRefusedForANightThatIsOwedUnderAnEarlierSchedule(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{})
		sleep(day)
		d.deploy(machinecron.Job{Schedule: "CRON_TZ=Europe/Berlin 45 0 * * *"})
		rig.WantText(t, d.run("rerun invoices 2000-01-02", 1), "2000-01-01T23:30:00Z is still owed under an earlier schedule")
		d.schedule()
		d.wantTicks("01-02")
	})
}

func TestRerunLostFailsForTicksThatTheAPICannotQueue(t *testing.T) {
	atDesk(t, func(d *desk) {
		api := d.deploy(machinecron.Job{})
		d.reroute(replacingPostReplies(api, answering(202, `{"ticks":0,"missed":[{"first":"1999-12-01T01:00:00Z","last":"1999-12-03T01:00:00Z","count":3}]}`)))
		out := d.run("rerun invoices -lost -wait", 1)
		rig.WantText(t, out, "These stay lost", "1999-12-01 02:00:00 CET to 1999-12-03 02:00:00 CET", "3 lost ticks could not be queued")
		rig.WantNoText(t, out, "no lost ticks", "succeeded")
	})
}

func TestARerunWhoseReplyIsLostMayHaveBeenQueued(t *testing.T) {
	for _, tc := range []struct {
		name  string
		reply network
	}{
		{name: "the store's reply is lost", reply: answering(503, `{"error":"The store does not answer"}`)},
		{name: "a proxy times out", reply: answering(504, "")},
		{name: "the connection is cut", reply: resetting},
		{name: "no answer comes", reply: silent},
	} {
		t.Run(tc.name, func(t *testing.T) {
			atDesk(t, func(d *desk) {
				d.reroute(replacingPostReplies(d.deploy(machinecron.Job{}), tc.reply))
				out := d.run("rerun invoices 1999-12-11", 1)
				rig.WantText(d.t, out, "may have been queued", "'status invoices'")
				rig.WantNoText(d.t, strings.ToLower(out), "try again")
				rig.WantText(d.t, d.run("status", 0), "1 rerun queued")
			})
		})
	}
}

func TestARerunThatWasRefusedLeavesNoDoubt(t *testing.T) {
	atDesk(t, func(d *desk) {
		api := d.deploy(machinecron.Job{})
		out := d.run("rerun invoices 2999-01-01", 1)
		rig.WantText(t, out, "400", "future")
		rig.WantText(t, d.run("rerun invoices 2999-01-01 -dry-run", 1), "future")

		d.reroute(replacingPostReplies(api, refusing))
		rig.WantNoText(t, out+d.run("rerun invoices 1999-12-11", 1), "may have")
	})
}
