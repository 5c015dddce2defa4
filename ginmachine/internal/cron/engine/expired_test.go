package engine_test

import (
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestACrashOrAShutdownUsesAnAttemptAndNeedsNoWait(t *testing.T) {
	for outcome, end := range map[string]func(*replica){"cancelled": (*replica).Stop, "abandoned": func(r *replica) { r.Crash(); sleep(15 * time.Second) }} {
		inWorld(t, func(w *world) {
			j := job{Schedule: "@daily", Attempts: 2, Run: takes(time.Minute, nil)}
			witness := w.Start(j)
			sleep(day)
			for range 2 {
				r := w.Start(j)
				r.Want(202, "POST /cron/job/due", async)
				witness.Due(409)
				end(r)
			}
			witness.Due(204)
			witness.WantOutcomes(outcome + " " + outcome)
			if w.WantRuns("job@2.00:00#1 job@2.00:00#2"); witness.JobStatus().Runs[outcome] != 2 || witness.JobStatus().FailedTicks != 1 {
				t.Errorf("got %+v", witness.JobStatus())
			}
			rig.WantText(t, w.Log.String(), map[string]string{"cancelled": "outcome=cancelled", "abandoned": "job was abandoned"}[outcome])
		})
	}
}

func TestATickWhoseLastAttemptDiedCanBeRerun(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily", Attempts: 1}
		r := w.Start(j)
		sleep(day)
		w.CrashInARun(j)
		r.Act(202, "rerun", nights(2, 2))
		r.Due(200, 204)
		r.WantLost(0, 1)
		rig.WantNoText(t, r.JobPage(), "Lost ticks")
	})
}

func TestALastAttemptThatDiedIsLoggedWithinAMinute(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily", Attempts: 1}
		r := w.Start(j)
		sleep(day)
		w.CrashInARun(j)
		w.Schedule(to(r), following)
		sleep(45 * time.Second)
		rig.WantText(t, w.Log.String(), "job was abandoned", "used up its attempts")
	})
}

func TestAWriterLetsARunReportAfterAnOutage(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily", Attempts: 1, Run: takes(time.Second, nil)}
		runner, other := w.Start(j), w.Start(j)
		sleep(day)
		runner.Want(202, "POST /cron/job/due", async)
		runner.Down.Store(true)
		sleep(time.Hour)
		time.AfterFunc(time.Second, func() { runner.Down.Store(false) })
		other.Due(204)
		other.WantLost(0, 0)
		other.WantOutcomes("succeeded")
	})
}

func TestASkipMissesTheTickOfARunThatDied(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily"}
		r := w.Start(j)
		sleep(day)
		w.CrashInARun(j)
		r.Act(200, "pause", "")
		rig.WantText(t, r.Act(200, "resume", `{"skip":true}`), `"missed":[{"first":"2000-01-02T00:00:00Z","last":"2000-01-02T00:00:00Z","count":1}]`)
		r.Due(204)
		r.WantLost(1, 0)
		rig.WantText(t, r.JobPage(), "skipped 1 tick)")
	})
}

// This is a long write on SQLite, which blocks every other write and no read.
func TestTheGraceOfAnExpiredRunStartsOnceTheStoreTakesWrites(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily", Run: takes(time.Second, nil)}
		runner, other := w.Start(j), w.Start(j)
		sleep(day)
		runner.Want(202, "POST /cron/job/due", async)
		runner.ReadOnly.Store(true)
		other.ReadOnly.Store(true)
		sleep(time.Minute)
		time.AfterFunc(2*time.Second, func() { other.ReadOnly.Store(false) })
		time.AfterFunc(4*time.Second, func() { runner.ReadOnly.Store(false) })
		other.Due(503)
		sleep(2 * time.Second)
		other.Due(204)
		w.WantRuns("job@2.00:00#1")
	})
}

func TestAShutdownEndsTheWaitForAnExpiredRun(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily"}
		r := w.Start(j)
		sleep(day)
		w.CrashInARun(j)
		time.AfterFunc(time.Second, r.Stop)
		rig.WantText(t, r.Want(503, "POST /cron/job/due").Body.String(), "shutting down")
		rig.WantNoText(t, w.Log.String(), "job was abandoned")
	})
}

func TestTwoWritersThatFindARunExpiredCloseOnlyThatRun(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily", Run: takes(time.Minute, nil)}
		first, second := w.Start(j), w.Start(j)
		sleep(day)
		w.CrashInARun(j)
		time.AfterFunc(time.Second, func() { second.Due(409) })
		first.Want(202, "POST /cron/job/due", async)
		sleep(time.Hour)
		first.WantOutcomes("succeeded abandoned")
	})
}

func TestARunThatRenewsItsLeaseWithinTheGraceIsNotClosed(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Run: takes(time.Minute, nil)}
		w.Start(j).Want(202, "POST /cron/job", async)
		other, faulty := startFaulty(w, j)
		renewed := time.Now().Add(time.Second)
		faulty.alter = func(s *store.Snapshot) {
			if time.Now().Before(renewed) {
				s.Owner = ""
			}
		}
		other.Want(409, "POST /cron/job")
		rig.WantNoText(t, w.Log.String(), "abandoned")
	})
}

// On PostgreSQL, this is a replica that has frozen between Complete and its commit.
func TestAnExpiredRunThatCannotBeClosedStillHoldsItsJob(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily"}
		r, faulty := startFaulty(w, j)
		sleep(day)
		w.CrashInARun(j)
		faulty.refuse = func() error {
			faulty.refuse = nil // only closing the run is refused
			return store.ErrHeld
		}
		r.Act(200, "pause", "")
		rig.WantText(t, w.StoredLedger(), `"open"`, `"paused"`)
		rig.WantText(t, w.Log.String(), "waits for an open transaction")
	})
}
