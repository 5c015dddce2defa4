package operator

import (
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAWaitShowsOnlyItsOwnRunsAndSucceedsWithThem(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{Run: takes(3 * time.Second)})
		d.schedule()
		sleep(day)
		out := d.run("rerun invoices 2000-01-01 2000-01-02 -wait", 0)
		rig.WantText(t, out, "2000-01-01 00:30:00 CET  attempt 1  running", "2000-01-01 00:30:00 CET  attempt 1  succeeded", "All have succeeded")
		if n := strings.Count(out, "2000-01-02 00:30:00 CET  attempt 1  succeeded"); n != 1 {
			t.Errorf("the night that had run before shows %d times in:\n%s", n, out)
		}
		d.wantTicks("01-02 01-01 01-02")
	})
}

func TestAWaitFailsForATickThatFailsForGood(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{Attempts: 2, Run: failsWith("the bank is closed")})
		d.schedule()
		rig.WantText(t, d.run("rerun invoices 1999-12-11 -wait", 1), "attempt 2  failed  the bank is closed", "1 tick did not succeed: 1 failed")
	})
}

func TestAWaitFailsForARerunThatIsWithdrawn(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{})
		waiter := d.start("rerun invoices 1999-12-11 -wait")
		d.post("/withdraw")
		rig.WantText(t, waiter.exit(1), "1 tick did not succeed: an operator has dropped 1,")
	})
}

func TestAWaitIsNotSatisfiedByARunThatCommittedBeforeTheRerun(t *testing.T) {
	atDesk(t, func(d *desk) {
		bills := d.useSQLite()
		d.deploy(machinecron.Job{Run: bills.commitThenMail})
		sleep(day)
		d.schedule()
		bills.wantRows(1)

		bills.exec("DELETE FROM bills")
		rig.WantText(t, d.run("rerun invoices 2000-01-02 -wait", 0), "will run a second time")
		bills.wantRows(1)
		d.wantTicks("01-02 01-02")
	})
}

func TestAWaitGoesOnWhileItsRerunIsQueuedBehindACancelledRunThatHadCommitted(t *testing.T) {
	atDesk(t, func(d *desk) {
		bills := d.useSQLite()
		d.deploy(machinecron.Job{Run: bills.commitThenMail})
		sleep(day)
		d.schedule()
		d.run("pause invoices", 0)
		d.run("cancel invoices", 0)

		waiter := d.start("rerun invoices 2000-01-02 -wait")
		sleep(2 * time.Minute)
		waiter.wantStillWaiting()
		bills.wantRows(1)

		d.run("resume invoices", 0)
		rig.WantText(t, waiter.exit(0), "The job is paused", "All have succeeded")
		bills.wantRows(2)
	})
}

func TestAWaitSucceedsForARunThatShowsAsTimedOutAndThenCommits(t *testing.T) {
	atDesk(t, func(d *desk) {
		bills := d.useSQLite()
		d.deploy(machinecron.Job{Attempts: 1, Timeout: 10 * time.Second, Run: bills.commitAfter(time.Minute)})
		d.schedule()
		rig.WantText(t, d.run("rerun invoices 1999-12-11 -wait", 0), "attempt 1  timed_out", "All have succeeded")
		bills.wantRows(1)
	})
}

func TestAWaitSucceedsForARunThatShowsAsAbandonedAndThenCommits(t *testing.T) {
	atDesk(t, func(d *desk) {
		bills := d.useSQLite()
		job := machinecron.Job{Attempts: 1, Run: bills.commitAfter(time.Minute)}
		d.reroute(d.deploy(job))

		// A second replica runs the tick, and then cannot renew its lease for want of a connection.
		pool := bills.open()
		pool.SetMaxOpenConns(1)
		d.store = sqlstore.SQLite(pool)
		d.deploy(job)
		waiter := d.start("rerun invoices 1999-12-11 -wait")
		d.post("/due")
		conn, err := pool.Conn(d.t.Context())
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = conn.Close() }() // it only goes back to the pool

		rig.WantText(t, waiter.exit(0), "attempt 1  abandoned", "All have succeeded")
		bills.wantRows(1)
	})
}

func TestAWaitFailsForAWithdrawThatItDidNotSee(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{Schedule: "@every 1h"})
		waiter := d.start("rerun invoices 1999-01-01T00:00:00Z 1999-02-11T15:00:00Z -wait")
		// No time passes in these calls, so all of them fall between two polls.
		for range 120 {
			d.post("/due")
		}
		d.post("/withdraw")
		d.post("/pause")
		rig.WantText(t, waiter.exit(1), "Queued 1000 ticks", "880 ticks did not succeed: an operator has dropped 880,")
	})
}

func TestAWaitSucceedsForMoreRunsThanTheHistoryHolds(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{Schedule: "@every 1h"})
		d.schedule()
		rig.WantText(t, d.run("rerun invoices 1999-01-01 1999-01-05 -wait", 0), "Queued 120 ticks", "All have succeeded")
	})
}

func TestAWaitCannotTellWithoutItsTally(t *testing.T) {
	t.Run("a server of 30d7acd gives no ID", func(t *testing.T) {
		atDesk(t, func(d *desk) {
			d.reroute(replacingPostReplies(d.deploy(machinecron.Job{}), answering(202, `{"ticks":1}`)))
			d.schedule()
			rig.WantText(d.t, d.run("rerun invoices 1999-12-11 -wait", 1), "Queued 1 tick", "cannot tell", "Do not queue them again")
			d.run("rerun invoices 1999-12-11", 0)
		})
	})
	t.Run("the tally is gone", func(t *testing.T) {
		atDesk(t, func(d *desk) {
			d.deploy(machinecron.Job{})
			waiter := d.start("rerun invoices 1999-12-11 -wait")
			d.reroute(answering(200, `{"jobs":[{"name":"invoices","rerunTallies":[{"id":"another","ticks":1,"succeeded":1}]}]}`))
			rig.WantText(d.t, waiter.exit(1), "cannot tell", "no longer has this rerun's tally")
		})
	})
}

func TestAWaitOutlastsADeployButNotALongOutage(t *testing.T) {
	for _, tc := range []struct {
		outage time.Duration
		status int
		want   string
	}{
		{outage: 110 * time.Second, status: 0, want: "All have succeeded"},
		{outage: 130 * time.Second, status: 1, want: "cannot tell whether the ticks succeed: they stay queued"},
	} {
		atDesk(t, func(d *desk) {
			d.deploy(machinecron.Job{})
			waiter := d.start("rerun invoices 1999-12-11 -wait")
			sleep(5 * time.Minute)
			d.reroute(refusing)
			sleep(tc.outage)
			d.reroute(nil)
			d.post("/due")
			rig.WantText(t, waiter.exit(tc.status), tc.want)
		})
	}
}

func TestAnInterruptedWaitFailsAndLeavesTheTicksQueued(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{})
		waiter := d.start("rerun invoices 1999-12-11 -wait")
		waiter.interrupt()
		rig.WantText(t, waiter.exit(1), "interrupted", "withdraw takes them back")
		rig.WantText(t, d.run("status", 0), "1 rerun queued")
	})
}
