package engine_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// failingOn is a job that fails for the ticks of those days.
func failingOn(days ...int) jobFunc {
	return func(_ context.Context, run machinecron.Run) (any, error) {
		if slices.Contains(days, run.Tick.Day()) {
			return nil, errDown
		}
		return "done", nil
	}
}

func TestARerunOfAnotherNightDoesNotEndAFailure(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily", Attempts: 1, Run: failingOn(3)})
		for _, status := range []int{200, 500} {
			sleep(day)
			r.Due(status)
		}
		r.Rerun(nights(2, 2))
		r.Due(200)
		r.WantState("failing")
		rig.WantText(t, r.Listed().Reason, errDown.Error())
	})
}

func TestEveryReaderShowsOneStateAfterRunsByHand(t *testing.T) {
	inWorld(t, func(w *world) {
		w.Start(job{Run: takes(0, errDown)}).Want(500, "POST /cron/job")
		slow := job{Run: takes(time.Minute, nil)}
		old, current := w.Start(slow), w.Start(slow)
		old.Want(202, "POST /cron/job", async)
		old.Stop()
		current.Want(202, "POST /cron/job", async)
		current.WantState("failing")
		sleep(time.Minute)
		current.WantState("ok")
	})
}

func TestAFailureThatAReplicaOf30d7acdStoredStillShows(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Run: takes(0, errDown)})
		r.Want(500, "POST /cron/job")
		w.RewriteAs30d7acd()
		r.WantState("failing")
		rig.WantText(t, r.Listed().Reason, errDown.Error())
	})
}

func TestNoReaderWritesOrWaits(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily", CatchUp: week}
		w.Start(j).Stop()
		sleep(day)
		w.CrashInARun(j)
		until("5.00:00")
		before := w.StoredLedger()

		r := w.Start(job{Schedule: "@daily"})
		r.ReadOnly.Store(true)
		began := time.Now()
		runID := r.Listed().RunningRunID
		history, _ := r.History(w.T.Context())
		for _, route := range []string{"GET /cron/-/jobs", "GET /cron/job/runs", "GET /cron/job/runs/" + history[0].ID} {
			r.Want(200, route)
		}
		rig.WantText(t, ask(r.StatusPage(), "GET /").Body.String(), "3 ticks lost")
		rig.WantText(t, r.JobPage(), "abandoned", "3 overtaken")
		r.WantLost(3, 0)
		if r.Commits.Load() != 0 || time.Since(began) != 0 || runID != "" || w.StoredLedger() != before {
			t.Errorf("got %d commits, a wait of %s, and the running run %q", r.Commits.Load(), time.Since(began), runID)
		}
		rig.WantNoText(t, w.Log.String(), "ticks were missed", "job was abandoned")
		w.Start(j).WantLost(0, 0) // whose CatchUp saves the ticks
	})
}

func TestASchedulerHasWhatReadersShowStoredWithinAMinute(t *testing.T) {
	for name, tc := range map[string]struct {
		story   func(*world) *replica
		wantLog string
	}{
		"ticks that are overtaken in a pause": {wantLog: "ticks were missed", story: func(w *world) *replica {
			r := w.Start(job{Schedule: "@daily"})
			r.Act(200, "pause", "")
			until("3.00:00")
			return r
		}},
		"a dead run of a job with no schedule": {wantLog: "job was abandoned", story: func(w *world) *replica {
			victim := w.Start(job{Run: takes(time.Hour, nil)})
			victim.Want(202, "POST /cron/job", async)
			victim.Crash()
			return w.Start(job{})
		}},
		"a new schedule": {wantLog: "has taken over", story: func(w *world) *replica {
			w.Deploy(nightly).Stop()
			return w.Deploy("@yearly")
		}},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.Schedule(to(tc.story(w)), following)
				sleep(time.Minute)
				rig.WantText(t, w.Log.String(), tc.wantLog)
			})
		})
	}
}

func TestACancelledRerunOfABilledNightIsNoFailure(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily", Run: takes(time.Minute, nil)})
		sleep(day)
		r.Due(200)
		id := r.Rerun(nights(2, 2))
		r.Want(202, "POST /cron/job/due", async)
		r.Act(202, "cancel", "")
		sleep(5 * time.Second)
		r.WantState("ok")
		r.WantTally(wire.RerunTally{ID: id, Ticks: 1, Failed: 1})
	})
}

func TestStateIsTheFirstThatFits(t *testing.T) {
	inWorld(t, func(w *world) {
		failure := errDown
		r := w.Start(job{Schedule: "@every 10s", Run: func(ctx context.Context, run machinecron.Run) (any, error) {
			return takes(time.Second, failure)(ctx, run)
		}})
		want := func(after time.Duration, state string) {
			t.Helper()
			if sleep(after); r.JobStatus().State != state {
				t.Errorf("got %+v, want %s", r.JobStatus(), state)
			}
		}
		want(70*time.Second, "ok")
		want(time.Second, "late") // though each tick is overtaken within 10 s
		r.Want(202, "POST /cron/job", async)
		want(0, "running")
		want(time.Hour, "failing")
		failure = nil
		r.Want(202, "POST /cron/job", async)
		want(0, "failing")
		want(time.Second, "late") // a run by hand is no tick's
		r.Due(200)
		want(0, "ok")
	})
}

func TestAClockThatWasAheadMakesTheJobLateAndSaysWhy(t *testing.T) {
	for name, ticks := range map[string]int{"at first boot": 0, "at a tick": 1} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				r := w.Start(job{Schedule: "@hourly"})
				for range ticks {
					sleep(time.Hour)
					r.Due(200)
				}
				w.StoreLedger(strings.ReplaceAll(w.StoredLedger(), "2000-01-01T", "2000-01-11T"))
				rig.WantText(t, r.List(), `"state":"late"`)
				if got := r.JobStatus(); got.Late != 10*day {
					t.Errorf("got %+v", got)
				}
				rig.WantText(t, w.Log.String(), "a clock was ahead")
				rig.WantText(t, ask(r.StatusPage(), "GET /").Body.String(), "a clock was ahead", "2000-01-11")
			})
		})
	}
}

func TestLatenessShowsABacklog(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "*/10 * * * *", CatchUp: week, Timeout: time.Hour, Run: takes(20*time.Minute, nil)})
		w.Schedule(to(r), following)
		sleep(4*time.Hour + 5*time.Minute)
		if got := r.JobStatus().Late; got < 110*time.Minute || got > 130*time.Minute {
			t.Errorf("got %s", got)
		}
	})
}

func TestALongRunThatHoldsUpNoTickIsNotLate(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@hourly", Timeout: time.Hour, Run: takes(50*time.Minute, nil)})
		w.Schedule(to(r), following)
		sleep(100 * time.Minute)
		if got := r.JobStatus(); got.Late != 0 || got.State != "running" {
			t.Errorf("got %+v", got)
		}
	})
}

func TestOnlyATicksSuccessEndsItsFailing(t *testing.T) {
	for _, attempts := range []int{1, 5} {
		inWorld(t, func(w *world) {
			broken := w.Start(job{Schedule: "@daily", Attempts: attempts, Run: takes(0, errDown)})
			mended := w.Start(job{Schedule: "@daily"})
			sleep(day)
			broken.Due(500)
			for _, key := range []string{"", "by hand", "job@2000-01-02T00:00:07Z", "job@2000-01-09T00:00:00Z"} {
				mended.Keyed(200, key)
				mended.WantState("failing")
			}
			mended.Keyed(200, "job@2000-01-02T00:00:00Z")
			mended.WantState("ok")
			sleep(day)
			broken.Due(500)
			sleep(day)
			mended.Due(200)
			mended.WantState("ok")
		})
	}
}

func TestARunThatADeployCancelledIsNoFailureWhileItsRetryGoesWell(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily", Run: takes(4*time.Minute, nil)}
		old, current := w.Start(j), w.Start(j)
		sleep(day)
		old.Want(202, "POST /cron/job/due", async)
		old.Stop()
		current.WantState("ok")
		sleep(2 * time.Minute)
		current.WantState("late")
		current.Want(202, "POST /cron/job/due", async)
		current.WantState("running")
	})
}

func TestACancelledRunThatNothingWillRetryIsAFailure(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Run: takes(time.Minute, nil)}
		old, current := w.Start(j), w.Start(j)
		old.Want(202, "POST /cron/job", async)
		old.Stop()
		current.WantState("failing")
	})
}

func TestAJobWithSomethingToStoreIsDueNowUnlessATickIsDueAlready(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily"})
		until("3.12:00")
		rig.WantText(t, r.List(), `"dueAt":"2000-01-03T00:00:00Z"`)
		r.Act(200, "pause", "")
		rig.WantText(t, r.List(), `"dueAt":null`)
		until("4.12:00")
		rig.WantText(t, r.List(), `"dueAt":"2000-01-04T12:00:00Z"`)
	})
}

func TestTheReasonIsThatOfTheFailureAndNotOfALaterCancellation(t *testing.T) {
	inWorld(t, func(w *world) {
		broken, slow := w.Start(job{Schedule: "@daily", Run: takes(0, errDown)}), w.Start(job{Schedule: "@daily", Run: takes(time.Minute, nil)})
		sleep(day)
		broken.Due(500)
		sleep(time.Minute)
		slow.Want(202, "POST /cron/job/due", async)
		slow.Stop()
		rig.WantText(t, broken.Listed().Reason, errDown.Error())
	})
}

func TestAStatusTakesOneReadUnlessATickIsWaiting(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily", Run: takes(time.Minute, nil)}
		runner, reader := w.Start(j), w.Start(j)
		reader.Loads.Store(0)
		reader.List()
		sleep(day)
		runner.Want(202, "POST /cron/job/due", async)
		sleep(30 * time.Second)
		reader.List()
		if loads := reader.Loads.Load(); loads != 2 {
			t.Errorf("two lists took %d reads", loads)
		}
	})
}
