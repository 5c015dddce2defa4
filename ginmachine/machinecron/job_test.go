package machinecron_test

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestATriggerThatNamesNoTickIsRefusedWhereOneIsRequired(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily", RequireTick: true})
		before := w.StoredLedger()
		for _, key := range []string{"", "by hand", "job@2000-01-01", "other@2000-01-01T00:00:00Z"} {
			rig.WantText(t, r.Keyed(400, key).Body.String(), "Idempotency-Key such as job@")
		}
		r.WantOutcomes("")
		if w.StoredLedger() != before {
			t.Errorf("got %s", w.StoredLedger())
		}
		r.Keyed(200, "job@2000-01-01T00:00:00Z")
		sleep(day)
		r.Due(200)
	})
}

func TestWhatIsDueAfterAGap(t *testing.T) {
	for name, tc := range map[string]struct {
		job    job
		gap    time.Duration
		runs   string
		missed int64
	}{
		"nothing before the first tick":   {job: job{Schedule: "@daily"}, gap: day - 1, missed: 0},
		"a tick from its time":            {job: job{Schedule: "@daily"}, gap: day, runs: "job@2.00:00#1", missed: 0},
		"only the latest by default":      {job: job{Schedule: "@daily"}, gap: 4*day + time.Hour, runs: "job@5.00:00#1", missed: 3},
		"those within CatchUp, in order":  {job: job{Schedule: "@daily", CatchUp: 2 * day}, gap: 4 * day, runs: "job@3.00:00#1 job@4.00:00#1 job@5.00:00#1", missed: 1},
		"the latest even beyond CatchUp":  {job: job{Schedule: "@daily", CatchUp: time.Minute}, gap: 2*day + time.Hour, runs: "job@3.00:00#1", missed: 1},
		"a year of seconds, in a zone":    {job: job{Schedule: "TZ=Europe/Berlin * * * * * *"}, gap: 366 * day, runs: "job@1.00:00#1", missed: 366*86400 - 1},
		"a year of seconds, as intervals": {job: job{Schedule: "@every 1s"}, gap: 366 * day, runs: "job@1.00:00#1", missed: 366*86400 - 1},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.Start(tc.job).Stop()
				sleep(tc.gap)
				r := w.Start(tc.job)
				before := r.JobStatus().MissedTicks
				for range strings.Count(tc.runs, "@") {
					r.Due(200)
				}
				r.Due(204)
				if w.WantRuns(tc.runs); before != tc.missed || r.JobStatus().MissedTicks != tc.missed {
					t.Errorf("missed %d and then %d", before, r.JobStatus().MissedTicks)
				}
				if tc.missed > 0 {
					rig.WantText(t, w.Log.String(), fmt.Sprint(`"ticks were missed" job=job count=`, tc.missed))
				}
			})
		})
	}
}

func TestTheStoreHoldsTheAttemptsAndTheWaits(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily", Attempts: 6, Run: takes(0, errDown)}
		for _, wait := range []time.Duration{day, 10 * time.Second, time.Minute, 5 * time.Minute, 30 * time.Minute, 30 * time.Minute} {
			r := w.Start(j)
			sleep(wait - 1)
			r.Due(204)
			sleep(1)
			r.Due(500, 204)
		}
		sleep(20 * time.Hour)
		r := w.Start(j)
		r.Due(204)
		if got := r.JobStatus(); got.FailedTicks != 1 || got.MissedTicks != 0 || got.State != "failing" || got.Late != 0 {
			t.Errorf("got %+v", got)
		}
		r.Keyed(500, "job@2000-01-02T00:00:00Z")
		w.WantRuns("job@2.00:00#1 job@2.00:00#2 job@2.00:00#3 job@2.00:00#4 job@2.00:00#5 job@2.00:00#6 job@2.00:00#1")
		rig.WantText(t, w.Log.String(), "used up its attempts")
	})
}

func TestAWaitingTickIsOvertakenUnlessItIsWithinCatchUp(t *testing.T) {
	for catchUp, want := range map[time.Duration]string{
		0:         "job@1.00:01#1 job@1.00:01#2 job@1.00:02#1 job@1.00:02#2 job@1.00:03#1",
		time.Hour: "job@1.00:01#1 job@1.00:01#2 job@1.00:01#3",
	} {
		inWorld(t, func(w *world) {
			w.Schedule(to(w.Start(job{Schedule: "* * * * *", CatchUp: catchUp, Run: takes(0, errDown)})), machinecron.SchedulerConfig{})
			sleep(3 * time.Minute)
			w.WantRuns(want)
		})
	}
}

func TestATickIsNotOvertakenWhileItRuns(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "* * * * *", Run: takes(150*time.Second, nil)})
		sleep(time.Minute)
		r.Want(202, "POST /cron/job/due", async)
		sleep(130 * time.Second)
		r.Due(409)
		sleep(30 * time.Second)
		r.Due(200)
		w.WantRuns("job@1.00:01#1 job@1.00:03#1")
		rig.WantText(t, w.Log.String(), "count=1 first=2000-01-01T00:02:00Z")
	})
}

func TestTheLongestDurationsDoNotOverflow(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily", CatchUp: math.MaxInt64, Timeout: math.MaxInt64, Run: takes(time.Minute, errDown)})
		sleep(3 * day)
		rig.WantText(t, trigger(w, to(r), machinecron.TriggerConfig{Due: true, Timeout: math.MaxInt64}), "did not succeed (failed")
		r.Due(204)
		sleep(10 * time.Second)
		r.Due(500, 204)
		w.WantRuns("job@2.00:00#1 job@2.00:00#2")
	})
}

func TestATickThatHasNotStartedWithinItsLimitIsMissed(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: nightly, CatchUp: 30 * day, StartWithin: 2 * time.Hour, Run: takes(0, errDown)}
		w.Start(j).Stop()
		until("10.14:00")
		r := w.Start(j)
		r.Poll() // the list calls the job due, so that its loss is stored
		rig.WantText(t, w.Log.String(), `count=10 first=2000-01-01T02:30:00Z last=2000-01-10T02:30:00Z cause="too late to start"`)
		r.Due(204)
		r.WantState("ok")
		until("11.04:30")
		r.Due(500)
		until("11.20:00")
		r.Due(500) // a retry has no limit
		w.WantRuns("job@11.02:30#1 job@11.02:30#2")
	})
}
