package machinecron_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestWhatIsDueAfterAGap(t *testing.T) {
	for name, tc := range map[string]struct {
		job    job
		gap    time.Duration
		runs   string
		missed int64
	}{
		"nothing before the first tick":   {job{Schedule: "@daily"}, day - 1, "", 0},
		"a tick from its time":            {job{Schedule: "@daily"}, day, "job@2.00:00#1", 0},
		"only the latest by default":      {job{Schedule: "@daily"}, 4*day + time.Hour, "job@5.00:00#1", 3},
		"those within CatchUp, in order":  {job{Schedule: "@daily", CatchUp: 2 * day}, 4 * day, "job@3.00:00#1 job@4.00:00#1 job@5.00:00#1", 1},
		"the latest even beyond CatchUp":  {job{Schedule: "@daily", CatchUp: time.Minute}, 2*day + time.Hour, "job@3.00:00#1", 1},
		"a year of seconds, in a zone":    {job{Schedule: "TZ=Europe/Berlin * * * * * *"}, 366 * day, "job@1.00:00#1", 366*86400 - 1},
		"a year of seconds, as intervals": {job{Schedule: "@every 1s"}, 366 * day, "job@1.00:00#1", 366*86400 - 1},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.start(tc.job).stop()
				sleep(tc.gap)
				r := w.start(tc.job)
				before := r.status().MissedTicks
				for range strings.Count(tc.runs, "@") {
					r.due(200)
				}
				r.due(204)
				if w.wantRuns(tc.runs); before != tc.missed || r.status().MissedTicks != tc.missed {
					t.Errorf("missed %d and then %d", before, r.status().MissedTicks)
				}
				if tc.missed > 0 {
					rig.WantText(t, w.log.String(), fmt.Sprint(`"ticks were missed" job=job count=`, tc.missed))
				}
			})
		})
	}
}

func TestASettledTickIsNeverDueAgain(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@monthly"})
		sleep(31 * day)
		r.due(200)
		sleep(20 * day) // long after its key
		r.due(204)
	})
}

func TestTheStoreHoldsTheAttemptsAndTheWaits(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily", Attempts: 6, Run: takes(0, errDown)}
		for _, wait := range []time.Duration{day, 10 * time.Second, time.Minute, 5 * time.Minute, 30 * time.Minute, 30 * time.Minute} {
			r := w.start(j)
			sleep(wait - 1)
			r.due(204)
			sleep(1)
			r.due(500, 204)
		}
		sleep(20 * time.Hour)
		r := w.start(j)
		r.due(204)
		if got := r.status(); got.FailedTicks != 1 || got.MissedTicks != 0 || got.State != "failing" || got.Late != 0 {
			t.Errorf("got %+v", got)
		}
		r.keyed(500, "job@2000-01-02T00:00:00Z")
		w.wantRuns("job@2.00:00#1 job@2.00:00#2 job@2.00:00#3 job@2.00:00#4 job@2.00:00#5 job@2.00:00#6 job@2.00:00#1")
		rig.WantText(t, w.log.String(), "used up its attempts")
	})
}

func TestAWaitingTickIsOvertakenUnlessItIsWithinCatchUp(t *testing.T) {
	for catchUp, want := range map[time.Duration]string{
		0:         "job@1.00:01#1 job@1.00:01#2 job@1.00:02#1 job@1.00:02#2 job@1.00:03#1",
		time.Hour: "job@1.00:01#1 job@1.00:01#2 job@1.00:01#3",
	} {
		inWorld(t, func(w *world) {
			w.schedule(to(w.start(job{Schedule: "* * * * *", CatchUp: catchUp, Run: takes(0, errDown)})), machinecron.SchedulerConfig{})
			sleep(3 * time.Minute)
			w.wantRuns(want)
		})
	}
}

func TestACrashOrAShutdownUsesAnAttemptAndNeedsNoWait(t *testing.T) {
	for outcome, end := range map[string]func(*replica){"cancelled": (*replica).stop, "abandoned": func(r *replica) { r.crash(); sleep(15 * time.Second) }} {
		inWorld(t, func(w *world) {
			j := job{Schedule: "@daily", Attempts: 2, Run: takes(time.Minute, nil)}
			witness := w.start(j)
			sleep(day)
			for range 2 {
				r := w.start(j)
				r.want(202, "POST /cron/job/due", async)
				witness.due(409)
				end(r)
			}
			witness.due(204)
			witness.wantOutcomes(outcome + " " + outcome)
			if w.wantRuns("job@2.00:00#1 job@2.00:00#2"); witness.status().Runs[outcome] != 2 || witness.status().FailedTicks != 1 {
				t.Errorf("got %+v", witness.status())
			}
			rig.WantText(t, w.log.String(), map[string]string{"cancelled": "outcome=cancelled", "abandoned": "job was abandoned"}[outcome])
		})
	}
}

func TestATickIsNotOvertakenWhileItRuns(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "* * * * *", Run: takes(150*time.Second, nil)})
		sleep(time.Minute)
		r.want(202, "POST /cron/job/due", async)
		sleep(130 * time.Second)
		r.due(409)
		sleep(30 * time.Second)
		r.due(200)
		w.wantRuns("job@1.00:01#1 job@1.00:03#1")
		rig.WantText(t, w.log.String(), "count=1 first=2000-01-01T00:02:00Z")
	})
}

func TestAKeyNamesItsTickInAnySpelling(t *testing.T) {
	spellings := []string{
		"job@2000-01-02T00:00:00Z", `"job@2000-01-02T00:00:00Z"`, "job@2000-01-02t05:30:00+05:30", "job@2000-01-02 00:00:00.000000z", `"job@2000-01-01T19:00:00-05:00"`,
	}
	for _, first := range append(spellings, "") {
		inWorld(t, func(w *world) {
			r := w.start(job{Schedule: "@daily"})
			if sleep(day); first == "" {
				r.due(200)
			}
			for _, key := range append([]string{first}, spellings...) {
				if key != "" {
					r.keyed(200, key)
				}
			}
			r.due(204)
			r.keyed(200, "other@2000-01-02T00:00:00Z")
			w.wantRuns("job@2.00:00#1 job@none#1")
		})
	}
}

func TestAKeyedSuccessSettlesItsTickAloneAndForGood(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@daily", CatchUp: 3 * day})
		for _, key := range []string{"job@2000-01-03T00:00:00Z", "job@2000-01-06T00:00:00Z", "job@2000-01-05T12:00:00Z"} {
			r.keyed(200, key)
		}
		sleep(6*day + time.Hour)
		r.due(200, 200, 204)
		if w.wantRuns("job@3.00:00#1 job@6.00:00#1 job@5.12:00#1 job@5.00:00#1 job@7.00:00#1"); r.status().MissedTicks != 2 {
			t.Errorf("got %+v", r.status())
		}
	})
}

func TestAKeyedRunIsExemptFromWaitsAndAttempts(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@daily", Attempts: 2, Run: takes(0, errDown)})
		sleep(day)
		r.due(500)
		for range 3 {
			r.keyed(500, "job@2000-01-02T00:00:00Z")
		}
		sleep(10 * time.Second)
		r.due(500)
	})
}

// runWithoutLedger does to the store what a replica that keeps no ledger does.
func (w *world) runWithoutLedger(key string) {
	snapshots, _ := w.store.Load(context.Background(), store.Query{Job: "job"})
	run := store.Run{ID: "run_old" + key, Job: "job", MachineID: "mch_a", StartedAt: time.Now().UTC(), Outcome: store.Succeeded}
	ledger := snapshots[0].Ledger
	if made, _ := w.store.Commit(context.Background(), store.Change{Job: "job", Was: ledger, Ledger: ledger, Step: store.Finish, Run: run, Keys: []string{key}}); !made {
		w.t.Fatal("the run was not stored")
	}
}

func TestTicksThatAReplicaWithoutALedgerRanAreNeitherRepeatedNorMissed(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.startOn(&link{Backend: w.store, likeRedis: true}, job{Schedule: "@hourly"})
		for _, key := range []string{"job@2000-01-01T01:00:00Z", "job@2000-01-01T02:00:00Z", "job@2000-01-01T03:00:00+00:00"} {
			sleep(time.Hour)
			w.runWithoutLedger(key)
		}
		r.due(204)
		const odd = "job@2000-01-01T11:00:00+07:00"
		w.runWithoutLedger(odd)
		r.keyed(200, odd)
		sleep(time.Hour)
		r.due(204)
		if w.wantRuns(""); r.status().MissedTicks != 0 || r.status().State != "ok" {
			t.Errorf("got %+v", r.status())
		}
		rig.WantText(t, r.want(404, "GET /cron/job/runs/run_0123456789abcdef").Body.String(), "no_such_run")
		w.runWithoutLedger("just now")
		rig.WantNoText(t, r.want(404, "GET /cron/job/runs/run_0123456789abcdef").Body.String(), "no_such_run")
	})
}

func TestTwoSchedulesInOneDeployDoNotResetEachOther(t *testing.T) {
	inWorld(t, func(w *world) {
		old, current := w.start(job{Schedule: "0,20 * * * *"}), w.start(job{Schedule: "0,40 * * * *"})
		for range 3 {
			sleep(20 * time.Minute)
			ask(old, "POST /cron/job/due")
			ask(current, "POST /cron/job/due")
		}
		w.wantRuns("job@1.00:20#1 job@1.00:40#1 job@1.01:00#1")
	})
}

func TestStateIsTheFirstThatFits(t *testing.T) {
	inWorld(t, func(w *world) {
		failure := errDown
		r := w.start(job{Schedule: "@every 10s", Run: func(ctx context.Context, run machinecron.Run) (any, error) {
			return takes(time.Second, failure)(ctx, run)
		}})
		want := func(after time.Duration, state string) {
			t.Helper()
			if sleep(after); r.status().State != state {
				t.Errorf("got %+v, want %s", r.status(), state)
			}
		}
		want(70*time.Second, "ok")
		want(time.Second, "late") // though each tick is overtaken within 10 s
		r.want(202, "POST /cron/job", async)
		want(0, "running")
		want(time.Hour, "failing")
		failure = nil
		r.want(202, "POST /cron/job", async)
		want(0, "failing")
		want(time.Second, "late") // a run by hand is no tick's
		r.due(200)
		want(0, "ok")
	})
}

func TestARunByHandSetsNoWait(t *testing.T) {
	for _, key := range []string{"", "job@2000-01-02T00:00:00Z"} {
		inWorld(t, func(w *world) {
			r := w.start(job{Schedule: "@daily", Run: takes(0, errDown)})
			sleep(day)
			r.keyed(500, key)
			r.due(500)
		})
	}
}
