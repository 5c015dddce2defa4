package sqlstore_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestOnlyOneTransactionCompletesARun(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		bill := billing(d.DB, nil, never)
		retries := newAPI(t, d.store(), func(ctx context.Context, run machinecron.Run) (any, error) {
			_, _ = bill(ctx, run) // as if the reply to COMMIT were lost
			return bill(ctx, run)
		})
		rig.WantText(t, retries.ask("POST /cron/job", ""), "Success")
		rig.WantText(t, retries.ask("GET /cron/job/runs", ""), `"outcome":"succeeded","reason":"after its commit: sqlstore: the run cannot complete`, "an earlier transaction")
		wantRows(t, d.DB, "bills", 1)

		races := newAPI(t, d.store(), func(ctx context.Context, run machinecron.Run) (any, error) {
			var all sync.WaitGroup
			for range 4 {
				all.Go(func() { _, _ = bill(ctx, run) })
			}
			all.Wait()
			return nil, nil
		})
		rig.WantText(t, races.ask("POST /cron/job", ""), "Success")
		wantRows(t, d.DB, "bills", 2)
	})
}

func TestCompleteMayBeRepeatedInOneTransactionAndAfterARollback(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		a := newAPI(t, d.store(), func(ctx context.Context, _ machinecron.Run) (any, error) {
			first, _ := d.BeginTx(ctx, nil)
			err := errors.Join(sqlstore.Complete(ctx, first.ExecContext), first.Rollback())
			tx, _ := d.BeginTx(ctx, nil)
			_, savepointErr := tx.ExecContext(ctx, `SAVEPOINT nested`)
			return "twice", errors.Join(err, savepointErr, sqlstore.Complete(ctx, tx.ExecContext), sqlstore.Complete(ctx, tx.ExecContext), tx.Commit())
		})
		rig.WantText(t, a.ask("POST /cron/job", ""), `"result":"twice"`)
	})
}

func TestARunThatReturnsNilHasFailedUnlessItsCompletionIsStored(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		a := newAPI(t, d.store(), func(ctx context.Context, _ machinecron.Run) (any, error) {
			tx, _ := d.BeginTx(ctx, nil)
			return "billed", errors.Join(sqlstore.Complete(ctx, tx.ExecContext), tx.Rollback())
		})
		rig.WantText(t, a.ask("POST /cron/job", "k")+a.ask("GET /cron/job/runs", ""), "Internal Server Error", `"outcome":"failed"`, "no such commit")
		wantRows(t, d.DB, "cron_keys WHERE seq IS NOT NULL", 0)
	})
}

func TestARunFailsIfAStandbyThatLacksItsCommitIsPromoted(t *testing.T) {
	withEachDriver(t, func(t *testing.T, primary *pgtest.Server, relay *rig.Relay, open func() *sql.DB) {
		mustExec(t, primary.DB(), `CREATE TABLE bills (run text)`)
		db := open()
		var standby *pgtest.Server
		a := newAPI(t, sqlstore.Postgres(db), billing(db, nil, func(place string) error {
			if place == "begun" && standby == nil {
				standby = primary.NewStandby()
				standby.Promote() // and so it gets no more
			} else if place == "committed" && relay != nil {
				primary.Stop()
				relay.LeadTo(standby.Addr())
				relay = nil
			}
			return nil
		}))
		rig.WantText(t, a.ask("POST /cron/job", "k"), "Internal Server Error")
		rig.Eventually(t, "it runs again", func() bool { return strings.Contains(a.ask("POST /cron/job", "k"), "Success") })
		wantRows(t, standby.DB(), "bills", 1)
	})
}

func TestARunThatIsSlowToStopErasesNoOthersCompletion(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		holdSlow, slowBegan, freeSlow := pauseAt("slow")
		var calls atomic.Int32
		slow := newAPI(t, d.store(), func(ctx context.Context, run machinecron.Run) (any, error) {
			if calls.Add(1) > 1 {
				return billing(d.DB, nil, never)(ctx, run)
			}
			return nil, errors.Join(holdSlow("slow"), errLater)
		})
		holdGone, committed, freeGone := pauseAt("committed")
		defer freeGone()
		gone := newAPI(t, d.store(), billing(d.DB, nil, holdGone))

		stopped := make(chan string)
		go func() { stopped <- slow.ask("POST /cron/job", "k") }()
		<-slowBegan
		mustExec(t, d.DB, `UPDATE cron_jobs SET owner = '', lease_ends = 0`)
		go gone.ask("POST /cron/job", "k")
		<-committed
		mustExec(t, d.DB, `UPDATE cron_jobs SET owner = '', lease_ends = 0`)
		slow.ask("POST /cron/job/due", "")
		freeSlow()
		<-stopped
		rig.Eventually(t, "the key is answered", func() bool { return strings.Contains(slow.ask("POST /cron/job", "k"), "Success") })
		wantRows(t, d.DB, "bills", 1)
	})
}

func TestACompletedRunKeepsItsLockUntilItReturnsAndShowsIfItHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := newSQLite(t, "?_pragma=journal_mode(WAL)")
		mustExec(t, db, `CREATE TABLE bills (run text)`)
		a := newAPI(t, sqlstore.SQLite(db), billing(db, nil, sleepAt("committed", time.Hour)))
		other := newAPI(t, sqlstore.SQLite(db), idle)
		go a.ask("POST /cron/job", "")
		for _, want := range []string{`"state":"running"`, `"state":"failing"`} {
			time.Sleep(4 * time.Minute)
			rig.WantText(t, other.ask("GET /cron", "")+other.ask("POST /cron/job", ""), want, "runningRunId", "Conflict")
		}
		rig.WantText(t, other.ask("GET /cron", ""), "has committed, but")
		time.Sleep(time.Hour)
		rig.WantText(t, other.ask("GET /cron", "")+other.ask("POST /cron/job", ""), `"state":"ok"`, "Success")
	})
}

func TestAClaimIsNotClosedOnAnOldReadingOfItsFence(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		backend := store.Open(d.store())
		want := func(made bool, c store.Change) {
			t.Helper()
			c.Job = "job"
			if got, err := backend.Commit(t.Context(), c); got != made || err != nil {
				t.Errorf("%+v: got %v and %v", c, got, err)
			}
		}
		want(true, store.Change{Ledger: "open", Token: "token", Step: store.Begin, Run: store.Run{ID: "a"}})
		mustExec(t, d.DB, `UPDATE cron_jobs SET owner = '', lease_ends = 0`)
		want(false, store.Change{Was: "open", Ledger: "closed", WasToken: "token", WasCompleted: true})
		mustExec(t, d.DB, `UPDATE cron_fences SET completed_at = 1`)
		want(false, store.Change{Was: "open", Ledger: "closed", WasToken: "token"})
		want(true, store.Change{Was: "open", Ledger: "closed", WasToken: "token", WasCompleted: true})
	})
}

func TestStoresThatRaceForOneLedgerMakeOneChange(t *testing.T) {
	t.Parallel()
	server := newPostgres(t)
	var stores []store.Backend
	for range 3 {
		stores = append(stores, store.Open(sqlstore.Postgres(server.DB())))
	}
	if _, err := stores[0].Commit(t.Context(), store.Change{Job: "job", Ledger: "0"}); err != nil {
		t.Fatal(err)
	}
	// This keeps each write open for long enough that the others begin meanwhile.
	mustExec(t, server.DB(), `
		CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(0.02); RETURN NEW; END';
		CREATE TRIGGER dawdle BEFORE UPDATE ON cron_jobs FOR EACH ROW EXECUTE FUNCTION dawdle()`)
	var made atomic.Int32
	for round := range 20 {
		var racers sync.WaitGroup
		for _, s := range stores {
			racers.Go(func() {
				if ok, _ := s.Commit(t.Context(), store.Change{Job: "job", Was: fmt.Sprint(round), Ledger: fmt.Sprint(round + 1)}); ok {
					made.Add(1)
				}
			})
		}
		racers.Wait()
	}
	if made.Load() != 20 {
		t.Errorf("%d changes were made in 20 rounds", made.Load())
	}
}
