package e2e

// These tests run a released replica beside a new one on one store, as in a rollout or a rollback.

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

const everySecond = "GATED_SCHEDULE=@every 1s"

// serveBoth starts a released replica and a new one.
func (c *cluster) serveBoth(r release, env ...string) (old, current *process) {
	old = c.startProgram(r.app, "serve", env...)
	c.awaitReady(old) // as in a rollout, the release has set up the store
	current = c.start("serve", env...)
	c.awaitReady(current)
	return old, current
}

func (c *cluster) awaitReady(replica *process) {
	c.t.Helper()
	rig.Eventually(c.t, "the replica is ready", func() bool { return c.get(replica, "/readyz").Status == http.StatusOK })
}

// bothWays calls f with each replica first.
func bothWays(a, b *process, f func(round int, first, second *process)) {
	f(0, a, b)
	f(1, b, a)
}

func TestAReleasedReplicaAndANewOneShareTheLockTheKeysAndTheHistory(t *testing.T) {
	withEachStoreOfEachRelease(t, sinceTheStart, func(t *testing.T, c *cluster, r release) {
		old, current := c.serveBoth(r)
		bothWays(old, current, func(round int, first, second *process) {
			c.closeGate()
			key := fmt.Sprintf(`"gated@2026-01-01T08:00:0%d+07:00"`, round)
			answer := c.holdWithKey(t.Context(), first, key)
			if got := c.trigger(second, "gated", "other"); got.Status != http.StatusConflict {
				t.Errorf("during the other's run: got %d", got.Status)
			}
			c.openGate()
			if ran, replayed := <-answer, c.trigger(second, "gated", key); ran.Status != http.StatusOK || replayed.Body != ran.Body {
				t.Errorf("got %s and then %s", ran.Body, replayed.Body)
			}
		})
		c.wantHistory(old, "gated", "[succeeded succeeded]")
		c.wantHistory(current, "gated", "[succeeded succeeded]")
	})
}

func TestReleasedAndNewSchedulersMakeOneRunPerTickOnEitherReplica(t *testing.T) {
	withEachRelease(t, sinceTheStart, func(t *testing.T, c *cluster, r release) {
		old, current := c.serveBoth(r, "REPORT_SCHEDULE=@every 1s")
		follower := c.start("schedule", "APP_URL="+current.url())
		// The first release's API lists no schedules, so these two have their own.
		newCallsOld := c.start("schedule", "CRON_SCHEDULE=@every 1s", "APP_URL="+old.url())
		oldCallsNew := c.startProgram(r.app, "schedule", "CRON_SCHEDULE=@every 1s", "APP_URL="+current.url())
		newCallsOld.await(`(?s)(?:tick succeeded.*){4}`)
		oldCallsNew.await(`(?s)(?:tick succeeded.*){4}`)
		rig.Eventually(t, "two schedulers report the same run", func() bool { return ticksInCommon(t, follower, newCallsOld, oldCallsNew) > 0 })
	})
}

func TestAReleasedReplicaAndANewOneTakeTurnsAndARollbackRepeatsNoTick(t *testing.T) {
	withEachStoreOfEachRelease(t, sinceLedger, func(t *testing.T, c *cluster, r release) {
		c.openGate()
		old := c.startProgram(r.app, "serve", everySecond)
		previous := c.runDue(old).Tick
		wantNext := func(replica *process) {
			t.Helper()
			c.forgetKeys()
			got := c.runDue(replica)
			if got.Tick.Sub(previous) != time.Second || got.Attempt != 1 {
				t.Fatalf("after %s: got %+v", previous, got)
			}
			previous = got.Tick
		}
		current := c.start("serve", everySecond)
		for _, replica := range []*process{current, old, old, current, current, old, current} {
			wantNext(replica)
		}

		// Neither repeats a tick that the other has run out of turn.
		bothWays(old, current, func(_ int, first, second *process) {
			c.trigger(first, "gated", "gated@"+previous.Add(2*time.Second).Format(time.RFC3339))
			wantNext(second)
			previous = previous.Add(time.Second)
			wantNext(second)
		})

		old.kill()
		wantNext(current)
		current.kill()
		wantNext(c.startProgram(r.app, "serve", everySecond))
		if list := c.get(c.start("serve", everySecond), "/cron").Body; strings.Count(list, `"missedTicks":0,"failedTicks":0`) != 2 {
			t.Errorf("got %s", list)
		}
	})
}

func TestAReleasedReplicaAndANewOneShareATicksAttemptsAndItsWait(t *testing.T) {
	withEachStoreOfEachRelease(t, sinceLedger, func(t *testing.T, c *cluster, r release) {
		write(t, c.gate, "broken")
		old := c.startProgram(r.app, "serve", everySecond)
		c.runDue(old)
		current := c.start("serve", everySecond)
		dueAt := regexp.MustCompile(`"dueAt":"[^"]+"`)
		wantSameWait := func() {
			t.Helper()
			was, is := c.get(old, "/cron").Body, c.get(current, "/cron").Body
			if dueAt.FindString(was) != dueAt.FindString(is) || !strings.Contains(is, "failing") {
				t.Errorf("got %s and %s", was, is)
			}
		}
		wantSameWait()
		c.runDue(current)
		tick := old.await(`at the gate (tick=\d+) attempt=1`)[0]
		rig.WantText(t, current.output(), "at the gate "+tick+" attempt=2")
		wantSameWait()
		if got := c.trigger(old, "gated/due", ""); got.Status != http.StatusNoContent {
			t.Errorf("within the wait: got %+v", got)
		}
	})
}

func TestAReleasedReplicaAndANewOneAgreeOnHowTheLatestRunEnded(t *testing.T) {
	withEachStoreOfEachRelease(t, sinceLedger, func(t *testing.T, c *cluster, r release) {
		old, current := c.serveBoth(r, yearly)
		for i, step := range []struct {
			replica *process
			fails   bool
		}{
			{replica: old, fails: true},
			{replica: current},
			{replica: current, fails: true},
			{replica: old},
			{replica: current},
			{replica: old, fails: true},
			{replica: old},
		} {
			c.openGate()
			if step.fails {
				write(t, c.gate, "broken")
			}
			c.trigger(step.replica, "gated", "")
			for _, replica := range []*process{old, current} {
				if list := c.get(replica, "/cron").Body; strings.Contains(list, `"state":"failing"`) != step.fails {
					t.Errorf("after step %d, the replica at %s lists %s", i, replica.url(), list)
				}
			}
		}
	})
}

func TestTicksThatAReleasedReplicaOwesOutliveAnUpgradeWithANewSchedule(t *testing.T) {
	withEachStoreOfEachRelease(t, sinceLedger, func(t *testing.T, c *cluster, r release) {
		c.openGate()
		old := c.startProgram(r.app, "serve", everySecond)
		previous := c.runDue(old).Tick
		old.kill()
		time.Sleep(time.Until(previous.Add(2 * time.Second)))
		current := c.start("serve", yearly)
		for _, after := range []time.Duration{time.Second, 2 * time.Second} {
			if got := c.trigger(current, "gated/due", ""); got.Tick.Sub(previous) != after {
				t.Errorf("after %s: got %+v", previous, got)
			}
		}
	})
}

func TestEveryTickHasOneRowWhenAReleasedReplicaOrANewOneDiesAfterItsCommit(t *testing.T) {
	withEachSQLStoreOfEachRelease(t, sinceSQL, func(t *testing.T, c *cluster, r release) {
		b := newBilling(c)
		first := b.startProgram(r.app, "serve -schedule", "FAULT=kill committed")
		first.await("at the fault")
		b.start("serve -schedule", "FAULT=kill committed").await("at the fault")
		old := b.startProgram(r.app, "serve -schedule")
		b.wantEachTickOnce(first)

		current := b.start("serve -schedule")
		b.awaitReady(current)
		for range 3 { // side by side
			b.wantEachTickOnce(first)
		}
		rig.WantNoText(t, b.get(old, "/cron/bill/runs").Body+b.get(current, "/cron/bill/runs").Body, "abandoned")
		current.kill()
		b.wantEachTickOnce(first)
	})
}
