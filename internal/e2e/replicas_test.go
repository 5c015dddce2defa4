package e2e

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAHundredTriggersOfOneTickOnTwoReplicasMakeOneRun(t *testing.T) {
	c := newCluster(t)
	replicas := []*process{c.start("serve"), c.start("serve")}
	urls, answers := []string{replicas[0].url(), replicas[1].url()}, make(chan reply)
	burst := func() {
		for i := range 100 {
			go func() { answers <- request(t.Context(), http.MethodPost, urls[i%2]+"/cron/gated", c.token, "tick") }()
		}
	}

	burst()
	for range 99 {
		if got := <-answers; got.Status != http.StatusConflict {
			t.Errorf("during the run: got %+v", got)
		}
	}
	c.openGate()
	winner := <-answers
	burst()
	for range 100 {
		if got := <-answers; got.Status != http.StatusOK || got.RunID != winner.RunID {
			t.Errorf("after the run: got %+v, want %+v", got, winner)
		}
	}
	if n := strings.Count(replicas[0].output()+replicas[1].output(), "at the gate"); n != 1 {
		t.Errorf("the job ran %d times", n)
	}
	c.wantHistory(replicas[1], "gated", "[succeeded]")
}

func TestSeveralSchedulersMakeOneRunPerTick(t *testing.T) {
	c := newCluster(t)
	replicas := []*process{c.start("serve"), c.start("serve")}
	var schedulers []*process
	for _, replica := range replicas {
		schedulers = append(schedulers, c.start("schedule", "CRON_SCHEDULE=@every 1s", "APP_URL="+replica.url()))
	}
	// Those two race, and the loser may only see a run in progress. This one comes after the run.
	relay := rig.NewRelay(t, strings.TrimPrefix(replicas[1].url(), "http://"))
	relay.SetRoundTrip(200 * time.Millisecond)
	late := c.start("schedule", "CRON_SCHEDULE=@every 1s", "APP_URL=http://"+relay.Addr)
	schedulers = append(schedulers, late)

	late.await(`(?s)(tick succeeded.*){3}`)
	rig.Eventually(t, "schedulers report the same run three times", func() bool { return ticksInCommon(t, schedulers...) >= 3 })
	hasRun := map[time.Time]bool{}
	for _, run := range c.get(replicas[0], "/cron/report/runs").Runs {
		if hasRun[run.Tick] {
			t.Errorf("two runs for the tick of %s", run.Tick)
		}
		hasRun[run.Tick] = true
	}
}

func TestAKilledReplicasRunIsAbandonedAndRetried(t *testing.T) {
	rig.Slow(t)
	c := newCluster(t)
	victim, survivor := c.start("serve"), c.start("serve")
	answer := c.hold(t.Context(), victim)
	victim.kill()
	killed := time.Now()
	<-answer
	c.openGate()

	if got := c.trigger(survivor, "gated", "tick"); got.Status != http.StatusConflict {
		t.Errorf("within the lease: got %d", got.Status)
	}
	rig.Eventually(t, "the retry runs", func() bool { return c.trigger(survivor, "gated", "tick").Status == http.StatusOK })
	t.Logf("the retry ran %s after the kill", time.Since(killed).Round(100*time.Millisecond))
	c.wantHistory(survivor, "gated", "[succeeded abandoned]")
}

func TestRedisDownMeans503AndNoRunUntilItIsBack(t *testing.T) {
	c := newCluster(t)
	early := c.start("serve")
	first := c.trigger(early, "report", "first")
	c.redis.Stop()
	replicas := []*process{early, c.start("serve")}
	for _, replica := range replicas {
		ready := request(t.Context(), http.MethodGet, replica.url()+"/readyz", "", "")
		if got := c.trigger(replica, "gated", ""); got.Status != 503 || ready.Status != 503 || strings.Contains(replica.output(), "at the gate") {
			t.Errorf("got %d, and readiness %d", got.Status, ready.Status)
		}
	}

	c.redis.Start()
	for _, replica := range replicas {
		rig.Eventually(t, "the replica recovers", func() bool { return c.trigger(replica, "report", "second").Status == http.StatusOK })
		if got := c.trigger(replica, "report", "first"); got.RunID != first.RunID {
			t.Errorf("got %+v, want %+v", got, first)
		}
	}
	c.wantHistory(early, "report", "[succeeded succeeded]")
}

func TestNeitherAHangUpNorSIGTERMStopsAJob(t *testing.T) {
	c := newCluster(t)
	replica, witness := c.start("serve"), c.start("serve")
	ctx, hangUp := context.WithCancel(t.Context())
	answer := c.hold(ctx, replica)
	hangUp()
	<-answer
	replica.signal(syscall.SIGTERM)
	rig.Eventually(t, "the replica stops listening", func() bool {
		return request(t.Context(), http.MethodGet, replica.url()+"/healthz", "", "").Status == 0
	})
	c.wantHistory(witness, "gated", "[running]")
	c.openGate()
	replica.exit(0)
	c.wantHistory(witness, "gated", "[succeeded]")
}

func TestTheEndOfTheGracePeriodCancelsAJobAndFreesItsLock(t *testing.T) {
	c := newCluster(t)
	replica, witness := c.start("serve", "SHUTDOWN_GRACE=100ms"), c.start("serve")
	answer := c.hold(t.Context(), replica)
	replica.signal(syscall.SIGTERM)
	if got := <-answer; got.Status != http.StatusInternalServerError {
		t.Errorf("got %d", got.Status)
	}
	replica.exit(0)
	c.openGate()
	c.trigger(witness, "gated", "tick")
	c.wantHistory(witness, "gated", "[succeeded cancelled]")
}

func TestAfterEverythingIsKilledInMidJobBothTicksRunInOrder(t *testing.T) {
	rig.Slow(t)
	c := newCluster(t)
	const every = "GATED_SCHEDULE=@every 4s"
	api := c.start("serve", every)
	scheduler := c.start("schedule", "APP_URL="+api.url())
	tick, _ := strconv.ParseInt(api.await(`at the gate tick=(\d+) `)[0], 10, 64)
	scheduler.kill()
	api.kill()
	c.redis.Kill()
	time.Sleep(time.Until(time.Unix(tick+5, 0)))

	c.openGate()
	c.redis.Start()
	api = c.start("serve", every)
	c.start("schedule", "APP_URL="+api.url()).await(`(?s)tick succeeded.*tick succeeded`)
	got := api.await(`(?s)at the gate (tick=\d+ attempt=\d+).*?at the gate (tick=\d+ attempt=\d+)`)
	if got[0] != fmt.Sprint("tick=", tick, " attempt=2") || got[1] != fmt.Sprint("tick=", tick+4, " attempt=1") {
		t.Errorf("after the tick %d: got %q", tick, got)
	}
	rig.WantText(t, api.output(), "job was abandoned")
}
