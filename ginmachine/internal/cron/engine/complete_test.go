package engine_test

import (
	"context"
	"database/sql"
	"errors"
	"regexp"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/worldtest"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// committing is a job that works for a time, commits with Complete, and then goes on
// for another time. It ignores the end of its context.
func committing(db *sql.DB, before, after time.Duration) jobFunc {
	return func(ctx context.Context, _ machinecron.Run) (any, error) {
		ctx = context.WithoutCancel(ctx)
		time.Sleep(before)
		tx, err := db.BeginTx(ctx, nil)
		if err != nil {
			return nil, err
		}
		if err := sqlstore.Complete(ctx, tx.ExecContext); err != nil {
			return nil, errors.Join(err, tx.Rollback())
		}
		err = tx.Commit()
		time.Sleep(after)
		return "done", err
	}
}

func TestARunThatCommittedAndFrozeIsNeverShownAsFailed(t *testing.T) {
	for name, tc := range map[string]struct {
		forgetful bool
		wantLog   string
	}{
		"the ledger knows of the commit":          {wantLog: `msg="job succeeded" job=job machine=mch_a run=run_frozen`},
		"a replica of 30d7acd has rewritten that": {forgetful: true, wantLog: "the history has its outcome"},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				db := w.UseSQLite()
				frozen, other := w.Start(job{Schedule: "@daily", Run: committing(db, 0, time.Second)}), w.Start(job{Schedule: "@daily"})
				sleep(day)
				frozen.Want(202, "POST /cron/job/due", async, "Cron-Run-Id: run_frozen0123456789")
				frozen.Down.Store(true)
				sleep(time.Minute)
				for range 101 {
					other.Want(200, "POST /cron/job")
				}
				if tc.forgetful {
					w.RewriteAs30d7acd()
				}
				frozen.Down.Store(false)
				sleep(time.Minute)
				other.WantState("ok")
				rig.WantNoText(t, other.Want(200, "GET /cron/job/runs").Body.String()+w.Log.String(), `"outcome":"failed"`, "did not succeed")
				rig.WantText(t, w.Log.String(), tc.wantLog)
			})
		})
	}
}

func TestARerunThatIsAskedForAfterTheCommitRunsAgain(t *testing.T) {
	for name, verbs := range map[string][]string{"while the run goes on": nil, "after a cancellation": {"cancel"}} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				r := w.Start(job{Schedule: "@daily", Run: committing(w.UseSQLite(), 0, time.Minute)})
				sleep(day)
				r.Want(202, "POST /cron/job/due", async)
				for _, verb := range verbs {
					r.Act(202, verb, "")
				}
				r.Rerun(nights(2, 2))
				id := r.Rerun(nights(2, 2))
				sleep(2 * time.Minute)
				r.WantTally(wire.RerunTally{ID: id, Ticks: 1})
				r.Due(200, 204)
				r.WantTally(wire.RerunTally{ID: id, Ticks: 1, Succeeded: 1})
			})
		})
	}
}

func TestARerunThatLooksFailedAndThenCommitsHasSucceeded(t *testing.T) {
	for outcome, cutOff := range map[string]bool{"timed_out": false, "abandoned": true} {
		t.Run(outcome, func(t *testing.T) {
			inWorld(t, func(w *world) {
				j := job{Schedule: "@daily", Attempts: 1, Timeout: 30 * time.Second, Run: committing(w.UseSQLite(), time.Minute, 0)}
				runner, reader := w.Start(j), w.Start(j)
				sleep(day)
				id := reader.Rerun(nights(2, 2))
				runner.Want(202, "POST /cron/job/due", async)
				runner.Down.Store(cutOff)
				sleep(50 * time.Second)
				reader.WantOutcomes(outcome)
				reader.WantTally(wire.RerunTally{ID: id, Ticks: 1})
				sleep(time.Minute)
				reader.WantTally(wire.RerunTally{ID: id, Ticks: 1, Succeeded: 1})
			})
		})
	}
}

func TestRerunningTheLostTicksLeavesOutOneThatHasJustCommitted(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily", Run: committing(w.UseSQLite(), 0, time.Minute)})
		until("3.00:00")
		r.Due(200)
		r.Rerun(`{"lost":true}`)
		r.Want(202, "POST /cron/job/due", async)
		rig.WantText(t, r.Act(202, "rerun", `{"lost":true}`), `"ticks":0`)
		sleep(time.Hour)
		r.Due(204)
	})
}

func TestARunThatRollsBackHasFailedWhateverItReturns(t *testing.T) {
	for name, tc := range map[string]struct {
		returns    error
		wantReason string
	}{
		"nil":      {wantReason: "the store has no such commit"},
		"an error": {returns: errDown, wantReason: errDown.Error()},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				db := w.UseSQLite()
				r := w.Start(job{Run: func(ctx context.Context, _ machinecron.Run) (any, error) {
					tx, err := db.BeginTx(ctx, nil)
					if err != nil {
						return nil, err
					}
					return nil, errors.Join(sqlstore.Complete(ctx, tx.ExecContext), tx.Rollback(), tc.returns)
				}})
				r.Want(500, "POST /cron/job")
				rig.WantText(t, r.Listed().Reason, tc.wantReason)
			})
		})
	}
}

func TestACommitShowsOnlyOnItsOwnRun(t *testing.T) {
	inWorld(t, func(w *world) {
		db := w.UseSQLite()
		w.Start(job{Run: takes(0, errDown)}).Want(500, "POST /cron/job")
		runner, reader := w.Start(job{Run: committing(db, 0, time.Hour)}), w.Start(job{})
		runner.Want(202, "POST /cron/job", async)
		runner.Crash()
		sleep(time.Minute)
		reader.WantOutcomes("succeeded failed")
		sleep(time.Hour)
	})
}

func TestARunThatHangsAfterItsCommitHasSucceededButItsJobIsFailing(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Timeout: time.Minute, Run: committing(w.UseSQLite(), 0, time.Hour)})
		r.Want(200, "POST /cron/job")
		r.WantState("failing")
		rig.WantText(t, r.Listed().Problem, "its run has committed")
		rig.WantText(t, r.Want(200, "GET /cron/job/runs", worldtest.AsOperator).Body.String(), "after its commit: the job reached its time limit")
		rig.WantText(t, w.Log.String(), `level=WARN msg="job succeeded: its transaction committed before it failed"`)
		sleep(time.Hour)
		r.WantState("ok")
	})
}

func TestAStuckRunThatAnotherReplicaHasClosedIsNotReportedAsFailed(t *testing.T) {
	inWorld(t, func(w *world) {
		db := w.UseSQLite()
		runner, other := w.Start(job{Timeout: time.Minute, Run: committing(db, 0, time.Hour)}), w.Start(job{})
		runner.Want(202, "POST /cron/job", async)
		sleep(time.Second)
		// A replica of 30d7acd closes the run, and keeps no list of closed runs.
		snapshots, _ := w.Store.Load(w.T.Context(), store.Query{Job: "job"})
		stored := snapshots[0].Ledger
		closed := regexp.MustCompile(`,"open":\{[^}]*\}`).ReplaceAllString(stored, "")
		change := store.Change{Job: "job", Was: stored, Ledger: closed, Step: store.Finish, Run: *snapshots[0].Completed, WasToken: "any", WasCompleted: true}
		if made, err := w.Store.Commit(w.T.Context(), change); !made {
			t.Fatalf("the run was not closed: %v", err)
		}
		sleep(2 * time.Hour)
		other.WantOutcomes("succeeded")
		rig.WantNoText(t, w.Log.String(), "did not succeed")
	})
}

func TestAKeyReplaysARunThatCommittedAndDied(t *testing.T) {
	inWorld(t, func(w *world) {
		runner, other := w.Start(job{Run: committing(w.UseSQLite(), 0, time.Second)}), w.Start(job{})
		runner.Want(202, "POST /cron/job", async, "Idempotency-Key: k")
		runner.Crash()
		sleep(time.Minute)
		other.Keyed(200, "k")
		w.WantRuns("job@none#1")
		rig.WantText(t, w.Log.String(), "its transaction committed, though its replica never reported back")
	})
}

func TestWhileOnlyTheStoreKnowsARunsOutcomeItsCallerIsToldToAskLater(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Run: committing(w.UseSQLite(), 0, time.Second)})
		time.AfterFunc(time.Millisecond, func() { r.Down.Store(true) })
		r.Want(202, "POST /cron/job")
	})
}

func TestARunThatCommitsAndReturnsNilHasNoReason(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Run: committing(w.UseSQLite(), 0, 0)})
		r.Want(200, "POST /cron/job")
		rig.WantNoText(t, r.Want(200, "GET /cron/job/runs", worldtest.AsOperator).Body.String(), "reason")
	})
}
