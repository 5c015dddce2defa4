package machinecron_test

import (
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

const (
	week    = 7 * day
	nightly = "30 2 * * *"
)

// deploy starts a replica whose job has that schedule, and a week to catch up.
func (w *world) deploy(schedule string) *replica {
	w.t.Helper()
	return w.start(job{Schedule: schedule, CatchUp: week})
}

// until sleeps until a time in January 2000, given as DAY.HH:MM. The 7th is a Friday.
func until(clock string) {
	at, err := time.Parse("2006-01 2.15:04", "2000-01 "+clock)
	if err != nil {
		panic(err)
	}
	sleep(time.Until(at))
}

func (r *replica) list() string {
	r.t.Helper()
	return r.want(200, "GET /cron").Body.String()
}

// poll does what a scheduler does once: it lists the job, and asks for a tick if one is called due.
func (r *replica) poll() {
	r.t.Helper()
	if due := r.listed().DueAt; due != nil && !due.After(time.Now()) {
		ask(r, "POST /cron/job/due")
	}
}

// drain asks for ticks until none is due.
func (r *replica) drain() {
	for ask(r, "POST /cron/job/due").Code == 200 {
		sleep(0)
	}
}

func TestNoDeployLosesOrDoublesATick(t *testing.T) {
	for name, tc := range map[string]struct {
		story  func(*world) (last *replica)
		runs   string
		missed int64
	}{
		"a canary that only starts changes nothing": {func(w *world) *replica {
			w.deploy(nightly).stop()
			until("1.01:00")
			w.deploy("@every 1m").stop()
			until("1.03:00")
			return w.deploy(nightly)
		}, "job@1.02:30#1", 0},

		"a canary that serves and is withdrawn costs no tick": {func(w *world) *replica {
			w.deploy(nightly).stop()
			until("1.01:00")
			w.deploy("0 4 * * *").drain()
			until("1.03:00")
			return w.deploy(nightly)
		}, "job@1.02:30#1", 0},

		"nor do two canaries in a row": {func(w *world) *replica {
			w.deploy(nightly).stop()
			w.deploy("0 4 * * *").drain()
			w.deploy("0 5 * * *").drain()
			until("1.03:00")
			return w.deploy(nightly)
		}, "job@1.02:30#1", 0},

		"the old replica's last tick does not bring its schedule back": {func(w *world) *replica {
			old := w.start(job{Schedule: "* * * * *"})
			current := w.deploy(nightly)
			current.poll()
			until("1.00:01")
			old.due(200)
			current.poll()
			until("1.03:00")
			return w.deploy(nightly)
		}, "job@1.00:01#1 job@1.02:30#1", 0},

		"a tick that the old replica ran is not run again once its key is gone": {func(w *world) *replica {
			until("7.02:00")
			old, current := w.deploy(nightly), w.deploy("30 2 * * MON-FRI")
			current.poll()
			until("7.02:30")
			old.due(200)
			until("10.02:30")
			return current
		}, "job@7.02:30#1 job@10.02:30#1", 0},

		"a run that the deploy cancels is retried by the new schedule's replica": {func(w *world) *replica {
			old := w.start(job{Schedule: nightly, Run: takes(time.Minute, nil)})
			until("1.02:30")
			old.want(202, "POST /cron/job/due", async)
			current := w.deploy("35 3 * * *")
			current.poll()
			old.stop()
			return current
		}, "job@1.02:30#1 job@1.02:30#2", 0},

		"owed nights outlive a change of schedule": {func(w *world) *replica {
			w.deploy(nightly).stop()
			until("3.12:00")
			return w.deploy("35 2 * * *")
		}, "job@1.02:30#1 job@2.02:30#1 job@3.02:30#1", 0},

		"and a build with another schedule that serves for a second": {func(w *world) *replica {
			current := w.deploy(nightly)
			until("3.12:00")
			w.deploy("35 2 * * *").poll()
			return current
		}, "job@1.02:30#1 job@2.02:30#1 job@3.02:30#1", 0},

		"the outgoing schedule counts until the incoming replica started, not until it served": {func(w *world) *replica {
			w.deploy(nightly).stop()
			until("1.12:00")
			current := w.deploy("0 4 * * *")
			until("2.12:00")
			return current
		}, "job@1.02:30#1 job@2.04:00#1", 0},

		"a rollback after the other schedule's tick runs nothing from the past": {func(w *world) *replica {
			w.deploy(nightly).stop()
			other := w.deploy("0 2 * * *")
			until("1.03:00")
			other.drain()
			return w.deploy(nightly)
		}, "job@1.02:00#1", 0},

		"nor does one after more than a day": {func(w *world) *replica {
			w.deploy(nightly).stop()
			w.deploy("@yearly").poll()
			until("2.00:01")
			return w.deploy(nightly)
		}, "", 0},

		"nor does a new schedule that takes turns with the old": {func(w *world) *replica {
			until("1.03:00")
			old := w.deploy(nightly)
			until("1.05:00")
			current := w.deploy("0 4 * * *")
			current.poll()
			old.poll()
			return current
		}, "", 0},

		"a week without a schedule has no ticks": {func(w *world) *replica {
			old, none := w.deploy("@hourly"), w.deploy("")
			none.poll()
			until("1.01:00")
			old.due(200)
			none.poll()
			until("8.01:30")
			return w.deploy("@hourly")
		}, "job@1.01:00#1", 0},

		"a job left with no schedule drops what it owes, as missed": {func(w *world) *replica {
			w.deploy(nightly).stop()
			until("3.12:00")
			w.deploy("").poll()
			return w.deploy(nightly)
		}, "", 3},

		"owed ticks of an earlier schedule are overtaken as usual": {func(w *world) *replica {
			w.deploy(nightly).stop()
			until("3.12:00")
			current := w.start(job{Schedule: "0 13 * * *"})
			until("3.13:00")
			return current
		}, "job@3.13:00#1", 3},

		"a new spelling is no change": {func(w *world) *replica {
			w.deploy("@daily").stop()
			until("3.12:00")
			return w.deploy("0 0 * * * # the same")
		}, "job@2.00:00#1 job@3.00:00#1", 0},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				r := tc.story(w)
				r.drain()
				w.wantRuns(tc.runs)
				if got := r.status(); got.MissedTicks != tc.missed || got.State != "ok" {
					t.Errorf("got %+v", got)
				}
			})
		})
	}
}

func TestATickKeepsItsAttemptsAndItsWaitThroughADeploy(t *testing.T) {
	inWorld(t, func(w *world) {
		old := w.start(job{Schedule: nightly, Run: takes(0, errDown)})
		until("1.02:30")
		old.due(500)
		current := w.start(job{Schedule: "0 4 * * *", Attempts: 2, Run: takes(0, errDown)})
		current.due(204)
		sleep(10 * time.Second)
		current.due(500)
		sleep(time.Hour)
		current.due(204)
		w.wantRuns("job@1.02:30#1 job@1.02:30#2")
	})
}

func TestADeployDoesNotStartATickTwiceThatHasOneAttempt(t *testing.T) {
	inWorld(t, func(w *world) {
		until("7.02:00")
		old := w.start(job{Schedule: nightly, Attempts: 1, Run: takes(time.Minute, nil)})
		current := w.start(job{Schedule: "30 2 * * MON-FRI", Attempts: 1})
		until("7.02:30")
		old.want(202, "POST /cron/job/due", async)
		old.stop()
		current.drain()
		w.wantRuns("job@7.02:30#1")
		if got := current.status(); got.FailedTicks != 1 || got.State != "failing" {
			t.Errorf("got %+v", got)
		}
	})
}

func TestOnlyAPostChangesAJobThatTheStoreKnows(t *testing.T) {
	inWorld(t, func(w *world) {
		w.deploy(nightly).stop()
		until("3.12:00")
		before := w.storedLedger()
		canary := w.deploy("")
		canary.status()
		canary.list()
		canary.wantOutcomes("")
		ask(canary.StatusPage(), "GET /")
		if after := w.storedLedger(); after != before {
			t.Errorf("got %s and then %s", before, after)
		}
		rig.WantNoText(t, w.log.String(), "has taken over")
		canary.poll()
		canary.poll()
		if n := strings.Count(w.log.String(), "has taken over"); n != 1 {
			t.Errorf("%d changes were logged", n)
		}
	})
}

func TestTheQueueHoldsStretches(t *testing.T) {
	inWorld(t, func(w *world) {
		w.start(job{Schedule: "@every 1s"}).stop()
		sleep(366 * day)
		w.start(job{Schedule: "* * * * *", CatchUp: 400 * day}).due(200)
		w.wantRuns("job@1.00:00#1")
		if stored := w.storedLedger(); len(stored) > 1000 {
			t.Errorf("got %s", stored)
		}
	})
}
