package engine_test

import (
	"context"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestARerunIsNoReplayOfItsTicksKey(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily"})
		sleep(day)
		r.Due(200)
		r.Act(202, "rerun", nights(2, 2))
		r.Keyed(200, "job@2000-01-02T00:00:00Z")
		r.Due(200, 204)
		w.WantRuns("job@2.00:00#1 job@2.00:00#1")
	})
}

func TestASettledTickIsNeverDueAgain(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@monthly"})
		sleep(31 * day)
		r.Due(200)
		sleep(20 * day) // long after its key
		r.Due(204)
	})
}

func TestAKeyNamesItsTickInAnySpelling(t *testing.T) {
	spellings := []string{
		"job@2000-01-02T00:00:00Z", `"job@2000-01-02T00:00:00Z"`, "job@2000-01-02t05:30:00+05:30", "job@2000-01-02 00:00:00.000000z", `"job@2000-01-01T19:00:00-05:00"`,
	}
	for _, first := range append(spellings, "") {
		inWorld(t, func(w *world) {
			r := w.Start(job{Schedule: "@daily"})
			if sleep(day); first == "" {
				r.Due(200)
			}
			for _, key := range append([]string{first}, spellings...) {
				if key != "" {
					r.Keyed(200, key)
				}
			}
			r.Due(204)
			r.Keyed(200, "other@2000-01-02T00:00:00Z")
			w.WantRuns("job@2.00:00#1 job@none#1")
		})
	}
}

func TestAKeyedSuccessSettlesItsTickAloneAndForGood(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily", CatchUp: 3 * day})
		for _, key := range []string{"job@2000-01-03T00:00:00Z", "job@2000-01-06T00:00:00Z", "job@2000-01-05T12:00:00Z"} {
			r.Keyed(200, key)
		}
		sleep(6*day + time.Hour)
		r.Due(200, 200, 204)
		if w.WantRuns("job@3.00:00#1 job@6.00:00#1 job@5.12:00#1 job@5.00:00#1 job@7.00:00#1"); r.JobStatus().MissedTicks != 2 {
			t.Errorf("got %+v", r.JobStatus())
		}
	})
}

func TestAKeyedRunIsExemptFromWaitsAndAttempts(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily", Attempts: 2, Run: takes(0, errDown)})
		sleep(day)
		r.Due(500)
		for range 3 {
			r.Keyed(500, "job@2000-01-02T00:00:00Z")
		}
		sleep(10 * time.Second)
		r.Due(500)
	})
}

// runWithoutLedger does to the store what a replica that keeps no ledger does.
func runWithoutLedger(w *world, key string) {
	snapshots, _ := w.Store.Load(context.Background(), store.Query{Job: "job"})
	run := store.Run{ID: "run_old" + key, Job: "job", MachineID: "mch_a", StartedAt: time.Now().UTC(), Outcome: store.Succeeded}
	ledger := snapshots[0].Ledger
	if made, _ := w.Store.Commit(context.Background(), store.Change{Job: "job", Was: ledger, Ledger: ledger, Step: store.Finish, Run: run, Keys: []string{key}}); !made {
		w.T.Fatal("the run was not stored")
	}
}

func TestTicksThatAReplicaWithoutALedgerRanAreNeitherRepeatedNorMissed(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.StartOn(&link{Backend: w.Store, LikeRedis: true}, job{Schedule: "@hourly"})
		for _, key := range []string{"job@2000-01-01T01:00:00Z", "job@2000-01-01T02:00:00Z", "job@2000-01-01T03:00:00+00:00"} {
			sleep(time.Hour)
			runWithoutLedger(w, key)
		}
		r.Due(204)
		const odd = "job@2000-01-01T11:00:00+07:00"
		runWithoutLedger(w, odd)
		r.Keyed(200, odd)
		sleep(time.Hour)
		r.Due(204)
		if w.WantRuns(""); r.JobStatus().MissedTicks != 0 || r.JobStatus().State != "ok" {
			t.Errorf("got %+v", r.JobStatus())
		}
		rig.WantText(t, r.Want(404, "GET /cron/job/runs/run_0123456789abcdef").Body.String(), "no_such_run")
		runWithoutLedger(w, "just now")
		rig.WantNoText(t, r.Want(404, "GET /cron/job/runs/run_0123456789abcdef").Body.String(), "no_such_run")
	})
}

func TestARunByHandSetsNoWait(t *testing.T) {
	for _, key := range []string{"", "job@2000-01-02T00:00:00Z"} {
		inWorld(t, func(w *world) {
			r := w.Start(job{Schedule: "@daily", Run: takes(0, errDown)})
			sleep(day)
			r.Keyed(500, key)
			r.Due(500)
		})
	}
}

func TestARunIDBeginsOneRun(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{})
		for range 2 {
			r.Want(200, "POST /cron/job", "Cron-Run-Id: run_0123456789abcdef")
		}
		w.WantRuns("job@none#1")
	})
}
