package e2e

// These tests mix released and new commands with released and new replicas.

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// With this schedule no tick is due during a test, so all runs are those that it asks for.
const yearly = "GATED_SCHEDULE=@yearly"

// console is a machinectl that points at one replica.
type console struct {
	*cluster
	program func() (string, error)
	replica *process
}

// admitOperator makes the cluster's machine an operator of the replicas that start afterwards.
func (c *cluster) admitOperator() { c.env = append(c.env, "CRON_OPERATORS="+c.machine.ID) }

func (c console) begin(args string) *process {
	c.t.Helper()
	return c.startProgram(c.program, args, "APP_URL="+c.replica.url())
}

// want runs a command, and checks its exit status and its output.
func (c console) want(args string, status int, texts ...string) {
	c.t.Helper()
	rig.WantText(c.t, c.begin(args).exit(status), texts...)
}

func TestAReleasedAppTriggersAJobOfANewServer(t *testing.T) {
	withEachRelease(t, sinceTheStart, func(t *testing.T, c *cluster, r release) {
		app := console{cluster: c, program: r.app, replica: c.start("serve")}
		write(t, c.gate, "broken")
		app.want("trigger gated -key k", 1)
		c.openGate()
		app.want("trigger gated -key k", 0, "through")
		app.want("trigger gated -key k", 0)
		c.wantHistory(app.replica, "gated", "[succeeded failed]")
	})
}

func TestAReleasedMachinectlOperatesANewServer(t *testing.T) {
	withEachRelease(t, sinceOperators, func(t *testing.T, c *cluster, r release) {
		c.admitOperator()
		ctl := console{cluster: c, program: r.machinectl, replica: c.start("serve", yearly)}
		ctl.want("status", 0, "gated", "-01-01 00:00:00 UTC", "ok")

		answer := c.hold(t.Context(), ctl.replica)
		ctl.want("status", 0, "running")
		ctl.want("cancel gated", 0)
		<-answer
		write(t, c.gate, "the bank is closed")
		ctl.want("trigger gated", 1)
		ctl.want("status", 1, "failing")
		ctl.want("runs gated", 0, "cancelled", "failed", "the bank is closed")
		c.openGate()
		ctl.want("trigger gated", 0, "through")
		ctl.want("trigger gated -due", 0)

		ctl.want("pause gated", 0)
		ctl.want("status -json", 0, "paused", c.machine.ID)
		ctl.want("resume gated -skip", 0)
		ctl.want("status", 0, "ok")
		c.wantHistory(ctl.replica, "gated", "[succeeded failed cancelled]")
	})
}

func TestAReleasedMachinectlWaitsForTheRerunsOfANewServer(t *testing.T) {
	withEachRelease(t, sinceOperators, func(t *testing.T, c *cluster, r release) {
		c.admitOperator()
		ctl := console{cluster: c, program: r.machinectl, replica: c.start("serve", yearly, "INVOICES=1")}
		rerun := func(nights string, runs int) *process {
			waiter := ctl.begin("rerun invoices " + nights + " -wait")
			waiter.await("Queued")
			for range runs {
				c.trigger(ctl.replica, "invoices/due", "")
			}
			return waiter
		}

		c.openGate()
		rig.WantText(t, rerun("2026-01-11 2026-01-13", 3).exit(0), "Queued 3 ticks", "2026-01-13 00:30:00 CET", "All have succeeded")
		write(t, c.gate, "the bank is closed") // the job has one attempt
		rig.WantText(t, rerun("2026-01-12", 1).exit(1), "the bank is closed", "did not succeed")
		c.wantHistory(ctl.replica, "invoices", "[failed succeeded succeeded succeeded]")
	})
}

func TestAReleasedMachinectlWithdrawsTheRerunsOfANewServer(t *testing.T) {
	withEachRelease(t, sinceWithdraw, func(t *testing.T, c *cluster, r release) {
		c.admitOperator()
		ctl := console{cluster: c, program: r.machinectl, replica: c.start("serve", yearly)}
		ctl.want("rerun gated 2024-01-01 2025-01-01 -dry-run", 0, "would queue 2 ticks")
		waiter := ctl.begin("rerun gated 2024-01-01 2025-01-01 -wait")
		waiter.await("Queued")
		ctl.want("status gated", 0, "2024-01-01 00:00:00 UTC to 2025-01-01 00:00:00 UTC, 2 ticks")
		ctl.want("withdraw gated", 0, "Withdrew 2 reruns")
		rig.WantText(t, waiter.exit(1), "an operator has dropped")
		ctl.want("status gated", 0, "0 missed and 0 failed")
	})
}

func TestWhatAnOperatorDoesAtOneReplicaHoldsAtAReplicaOfAnotherRelease(t *testing.T) {
	withEachStoreOfEachRelease(t, sinceOperators, func(t *testing.T, c *cluster, r release) {
		c.admitOperator()
		old, current := c.serveBoth(r, yearly)
		bothWays(old, current, func(_ int, first, second *process) {
			ctl := console{cluster: c, program: machinectl, replica: first}
			c.closeGate()
			answer := c.hold(t.Context(), second)
			ctl.want("cancel gated", 0)
			<-answer

			c.openGate()
			ctl.want("pause gated", 0)
			ctl.want("rerun gated 2024-01-01 2025-01-01", 0, "Queued 2 ticks")
			if got := c.trigger(second, "gated/due", ""); got.Status == http.StatusOK {
				t.Errorf("during the pause: got %+v", got)
			}
			ctl.want("resume gated", 0)
			for i, replica := range []*process{second, first} {
				if got := c.runDue(replica); got.Tick.Year() != 2024+i {
					t.Errorf("rerun %d: got %+v", i, got)
				}
			}
			ctl.want("status", 0, "ok")
		})
		c.wantHistory(old, "gated", "[succeeded succeeded cancelled succeeded succeeded cancelled]")
	})
}

func TestAReplicaThatKnowsNoOperatorsErasesNoPauseAndItsSchedulerRunsReruns(t *testing.T) {
	rig.Slow(t)
	c, r := newCluster(t), releases[sinceLedger]
	c.admitOperator()
	c.openGate()
	ctl := console{cluster: c, program: machinectl, replica: c.start("serve", everySecond)}
	ctl.want("pause gated", 0)
	ctl.want("rerun gated 2026-01-01T00:00:00Z", 0)

	old := c.startProgram(r.app, "serve", everySecond)
	c.runDue(old)
	old.kill()
	rig.WantText(t, c.get(ctl.replica, "/cron").Body, `"state":"paused"`, `"rerunTicks":1`)

	ctl.want("resume gated", 0)
	scheduler := c.startProgram(r.app, "schedule", "APP_URL="+ctl.replica.url())
	scheduler.await("tick succeeded key=gated@2026-01-01T00:00:00Z")
	ctl.want("pause gated", 0)
	time.Sleep(2 * time.Second) // the scheduler asks for the next tick, and meets the pause
	rig.WantNoText(t, scheduler.output(), "ERROR", "cannot be used")
}

func TestAWaitClaimsNoSuccessForARerunThatFailedOnAReleasedReplica(t *testing.T) {
	withEachStoreOfEachRelease(t, sinceOperators, func(t *testing.T, c *cluster, r release) {
		c.admitOperator()
		old, current := c.serveBoth(r, "INVOICES=1")
		write(t, c.gate, "the bank is closed")
		waiter := console{cluster: c, program: machinectl, replica: current}.begin("rerun invoices 2026-01-11 -wait")
		waiter.await("Queued")
		c.trigger(old, "invoices/due", "")
		if out := waiter.exit(1); strings.Contains(out, "have succeeded") {
			t.Errorf("got %s", out)
		}
	})
}
