package engine_test

import (
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestNoDeployLosesOrDoublesATick(t *testing.T) {
	for name, tc := range map[string]struct {
		story  func(*world) (last *replica)
		runs   string
		missed int64
	}{
		"a canary that only starts changes nothing": {story: func(w *world) *replica {
			w.Deploy(nightly).Stop()
			until("1.01:00")
			w.Deploy("@every 1m").Stop()
			until("1.03:00")
			return w.Deploy(nightly)
		}, runs: "job@1.02:30#1", missed: 0},

		"a canary that serves and is withdrawn costs no tick": {story: func(w *world) *replica {
			w.Deploy(nightly).Stop()
			until("1.01:00")
			w.Deploy("0 4 * * *").Drain()
			until("1.03:00")
			return w.Deploy(nightly)
		}, runs: "job@1.02:30#1", missed: 0},

		"nor do two canaries in a row": {story: func(w *world) *replica {
			w.Deploy(nightly).Stop()
			w.Deploy("0 4 * * *").Drain()
			w.Deploy("0 5 * * *").Drain()
			until("1.03:00")
			return w.Deploy(nightly)
		}, runs: "job@1.02:30#1", missed: 0},

		"the old replica's last tick does not bring its schedule back": {story: func(w *world) *replica {
			old := w.Start(job{Schedule: "* * * * *"})
			current := w.Deploy(nightly)
			current.Poll()
			until("1.00:01")
			old.Due(200)
			current.Poll()
			until("1.03:00")
			return w.Deploy(nightly)
		}, runs: "job@1.00:01#1 job@1.02:30#1", missed: 0},

		"a tick that the old replica ran is not run again once its key is gone": {story: func(w *world) *replica {
			until("7.02:00")
			old, current := w.Deploy(nightly), w.Deploy("30 2 * * MON-FRI")
			current.Poll()
			until("7.02:30")
			old.Due(200)
			until("10.02:30")
			return current
		}, runs: "job@7.02:30#1 job@10.02:30#1", missed: 0},

		"a run that the deploy cancels is retried by the new schedule's replica": {story: func(w *world) *replica {
			old := w.Start(job{Schedule: nightly, Run: takes(time.Minute, nil)})
			until("1.02:30")
			old.Want(202, "POST /cron/job/due", async)
			current := w.Deploy("35 3 * * *")
			current.Poll()
			old.Stop()
			return current
		}, runs: "job@1.02:30#1 job@1.02:30#2", missed: 0},

		"owed nights outlive a change of schedule": {story: func(w *world) *replica {
			w.Deploy(nightly).Stop()
			until("3.12:00")
			return w.Deploy("35 2 * * *")
		}, runs: "job@1.02:30#1 job@2.02:30#1 job@3.02:30#1", missed: 0},

		"and a build with another schedule that serves for a second": {story: func(w *world) *replica {
			current := w.Deploy(nightly)
			until("3.12:00")
			w.Deploy("35 2 * * *").Poll()
			return current
		}, runs: "job@1.02:30#1 job@2.02:30#1 job@3.02:30#1", missed: 0},

		"the outgoing schedule counts until the incoming replica started, not until it served": {story: func(w *world) *replica {
			w.Deploy(nightly).Stop()
			until("1.12:00")
			current := w.Deploy("0 4 * * *")
			until("2.12:00")
			return current
		}, runs: "job@1.02:30#1 job@2.04:00#1", missed: 0},

		"a rollback after the other schedule's tick runs nothing from the past": {story: func(w *world) *replica {
			w.Deploy(nightly).Stop()
			other := w.Deploy("0 2 * * *")
			until("1.03:00")
			other.Drain()
			return w.Deploy(nightly)
		}, runs: "job@1.02:00#1", missed: 0},

		"nor does one after more than a day": {story: func(w *world) *replica {
			w.Deploy(nightly).Stop()
			w.Deploy("@yearly").Poll()
			until("2.00:01")
			return w.Deploy(nightly)
		}, missed: 0},

		"nor does a new schedule that takes turns with the old": {story: func(w *world) *replica {
			until("1.03:00")
			old := w.Deploy(nightly)
			until("1.05:00")
			current := w.Deploy("0 4 * * *")
			current.Poll()
			old.Poll()
			return current
		}, missed: 0},

		"a week without a schedule has no ticks": {story: func(w *world) *replica {
			old, none := w.Deploy("@hourly"), w.Deploy("")
			none.Poll()
			until("1.01:00")
			old.Due(200)
			none.Poll()
			until("8.01:30")
			return w.Deploy("@hourly")
		}, runs: "job@1.01:00#1", missed: 0},

		"a job left with no schedule drops what it owes, as missed": {story: func(w *world) *replica {
			w.Deploy(nightly).Stop()
			until("3.12:00")
			w.Deploy("").Poll()
			return w.Deploy(nightly)
		}, missed: 3},

		"owed ticks of an earlier schedule are overtaken as usual": {story: func(w *world) *replica {
			w.Deploy(nightly).Stop()
			until("3.12:00")
			current := w.Start(job{Schedule: "0 13 * * *"})
			until("3.13:00")
			return current
		}, runs: "job@3.13:00#1", missed: 3},

		"a new spelling is no change": {story: func(w *world) *replica {
			w.Deploy("@daily").Stop()
			until("3.12:00")
			return w.Deploy("0 0 * * * # the same")
		}, runs: "job@2.00:00#1 job@3.00:00#1", missed: 0},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				r := tc.story(w)
				r.Drain()
				w.WantRuns(tc.runs)
				if got := r.JobStatus(); got.MissedTicks != tc.missed || got.State != "ok" {
					t.Errorf("got %+v", got)
				}
			})
		})
	}
}

func TestATickKeepsItsAttemptsAndItsWaitThroughADeploy(t *testing.T) {
	inWorld(t, func(w *world) {
		old := w.Start(job{Schedule: nightly, Run: takes(0, errDown)})
		until("1.02:30")
		old.Due(500)
		current := w.Start(job{Schedule: "0 4 * * *", Attempts: 2, Run: takes(0, errDown)})
		current.Due(204)
		sleep(10 * time.Second)
		current.Due(500)
		sleep(time.Hour)
		current.Due(204)
		w.WantRuns("job@1.02:30#1 job@1.02:30#2")
	})
}

func TestADeployDoesNotStartATickTwiceThatHasOneAttempt(t *testing.T) {
	inWorld(t, func(w *world) {
		until("7.02:00")
		old := w.Start(job{Schedule: nightly, Attempts: 1, Run: takes(time.Minute, nil)})
		current := w.Start(job{Schedule: "30 2 * * MON-FRI", Attempts: 1})
		until("7.02:30")
		old.Want(202, "POST /cron/job/due", async)
		old.Stop()
		current.Drain()
		w.WantRuns("job@7.02:30#1")
		if got := current.JobStatus(); got.FailedTicks != 1 || got.State != "failing" {
			t.Errorf("got %+v", got)
		}
	})
}

func TestOnlyAPostChangesAJobThatTheStoreKnows(t *testing.T) {
	inWorld(t, func(w *world) {
		w.Deploy(nightly).Stop()
		until("3.12:00")
		before := w.StoredLedger()
		canary := w.Deploy("")
		canary.JobStatus()
		canary.List()
		canary.WantOutcomes("")
		ask(canary.StatusPage(), "GET /")
		if after := w.StoredLedger(); after != before {
			t.Errorf("got %s and then %s", before, after)
		}
		rig.WantNoText(t, w.Log.String(), "has taken over")
		canary.Poll()
		canary.Poll()
		if n := strings.Count(w.Log.String(), "has taken over"); n != 1 {
			t.Errorf("%d changes were logged", n)
		}
	})
}

func TestTheQueueHoldsStretches(t *testing.T) {
	inWorld(t, func(w *world) {
		w.Start(job{Schedule: "@every 1s"}).Stop()
		sleep(366 * day)
		w.Start(job{Schedule: "* * * * *", CatchUp: 400 * day}).Due(200)
		w.WantRuns("job@1.00:00#1")
		if stored := w.StoredLedger(); len(stored) > 1000 {
			t.Errorf("got %s", stored)
		}
	})
}

func TestTwoSchedulesInOneDeployDoNotResetEachOther(t *testing.T) {
	inWorld(t, func(w *world) {
		old, current := w.Start(job{Schedule: "0,20 * * * *"}), w.Start(job{Schedule: "0,40 * * * *"})
		for range 3 {
			sleep(20 * time.Minute)
			ask(old, "POST /cron/job/due")
			ask(current, "POST /cron/job/due")
		}
		w.WantRuns("job@1.00:20#1 job@1.00:40#1 job@1.01:00#1")
	})
}
