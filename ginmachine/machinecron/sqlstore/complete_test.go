package sqlstore_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestARunHasSucceededExactlyIfItsTransactionHasCommitted(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		rolledBack := newAPI(t, d.store(), billing(d.DB, nil, failAt("completed", errLater)))
		rig.WantText(t, rolledBack.ask("POST /cron/job", "k"), "Internal Server Error")
		wantRows(t, d.DB, "bills", 0)

		committed := newAPI(t, d.store(), billing(d.DB, nil, failAt("committed", machinecron.Permanent(errLater))))
		for range 2 {
			rig.WantText(t, committed.ask("POST /cron/job", "k"), "Success")
		}
		wantRows(t, d.DB, "bills", 1)
		rig.WantText(t, committed.log.String(), "committed before it failed")
		rig.WantNoText(t, committed.log.String()+committed.ask("GET /cron", ""), "ERROR", "failing")
	})
}

func TestARerunCommitsAgainOnce(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		a := newAPI(t, d.store(), billing(d.DB, nil, never))
		const tick = "2026-01-01T00:00:00Z"
		a.ask("POST /cron/job", "job@"+tick)
		a.ask(`POST /cron/job/rerun {"from":"`+tick+`","to":"`+tick+`"}`, "")
		rig.WantText(t, a.ask("POST /cron/job/due", "")+a.ask("POST /cron/job/due", ""), "Success", "No Content")
		wantRows(t, d.DB, "bills", 2)
	})
}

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

func TestCompleteWorksAtAnyIsolationInAnOldTransactionBesideOtherJobs(t *testing.T) {
	t.Parallel()
	schema := newSchema(t)
	admin := schema.DB()
	var runs, completed sync.WaitGroup
	completed.Add(8)
	for _, driver := range []string{"pgx", "postgres"} {
		db := pgtest.Open(t, driver, schema.URL())
		for _, level := range []sql.IsolationLevel{sql.LevelRepeatableRead, sql.LevelSerializable} {
			names := []string{fmt.Sprint(driver, int(level), "a"), fmt.Sprint(driver, int(level), "b")}
			a := newAPI(t, sqlstore.Postgres(db), func(ctx context.Context, run machinecron.Run) (any, error) {
				arrive := sync.OnceFunc(completed.Done)
				defer arrive()
				return billing(db, &sql.TxOptions{Isolation: level}, func(place string) error {
					switch place {
					case "written": // the transaction's snapshot is then older than the job's row
						awaitRenewal(t, admin, run.Job)
					case "completed": // all transactions are open together
						arrive()
						completed.Wait()
					}
					return nil
				})(ctx, run)
			}, names...)
			for _, name := range names {
				runs.Go(func() { rig.WantText(t, a.ask("POST /cron/"+name, "")+a.log.String(), `"result":"billed"`) })
			}
		}
	}
	runs.Wait()
}

func TestCompleteTakesPgxsOwnTransactionAlsoThroughPgBouncer(t *testing.T) {
	t.Parallel()
	url := newPostgres(t).NewBouncer() + "&default_query_exec_mode=exec"
	a := newAPI(t, sqlstore.Postgres(pgtest.Open(t, "pgx", url)), func(ctx context.Context, _ machinecron.Run) (any, error) {
		conn, err := pgx.Connect(ctx, url)
		if err != nil {
			return nil, err
		}
		defer func() { _ = conn.Close(ctx) }()
		return nil, errors.Join(pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error { return sqlstore.Complete(ctx, tx.Exec) }), errLater)
	})
	rig.WantText(t, a.ask("POST /cron/job", ""), "Success")
}

func TestCompleteSaysWhereItCannotWork(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		rig.WantText(t, fmt.Sprint(sqlstore.Complete(t.Context(), d.ExecContext)), "outside a run")
		inMemory := newAPI(t, nil, billing(d.DB, nil, never))
		inMemory.ask("POST /cron/job", "")
		rig.WantText(t, inMemory.log.String(), "is on another", "CRON_STORE_URL")

		elsewhere := newAPI(t, d.store(), func(ctx context.Context, _ machinecron.Run) (any, error) {
			mustExec(t, d.DB, `DELETE FROM cron_fences`) // as in a database that has the tables, but is not the store's
			defer mustExec(t, d.DB, `INSERT INTO cron_fences (job) VALUES ('job') ON CONFLICT DO NOTHING`)
			return nil, sqlstore.Complete(ctx, d.ExecContext)
		})
		rig.WantText(t, elsewhere.ask("POST /cron/job", ""), "Internal Server Error")
	})
}

func TestCompleteInAnotherDatabaseThanTheStoresNamesTheSetting(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		for _, tc := range []struct {
			name string
			jobs *sql.DB
		}{
			{name: "postgres", jobs: newPostgres(t).DB()},
			{name: "sqlite", jobs: newSQLite(t, advised)},
		} {
			a := newAPI(t, d.store(), func(ctx context.Context, _ machinecron.Run) (any, error) {
				return nil, sqlstore.Complete(ctx, tc.jobs.ExecContext)
			}, tc.name)
			rig.WantText(t, a.ask("POST /cron/"+tc.name, "")+a.log.String(), "Internal Server Error", "not in the store's database", "CRON_STORE_URL")
		}
	})
}

func TestCompleteFindsItsTableWhateverTheSearchPathAndNamesAMissingPrivilege(t *testing.T) {
	t.Parallel()
	db := newPostgres(t).DB()
	ddl, _ := sqlstore.DDL()
	mustExec(t, db, `CREATE ROLE tenant; CREATE SCHEMA empty; CREATE SCHEMA decoy; BEGIN; SET LOCAL search_path = decoy; `+ddl+` COMMIT`)
	for _, tc := range []struct{ setting, want string }{
		{setting: "search_path = empty", want: "Success"},
		{setting: "search_path = decoy", want: "Success"},
		{setting: "ROLE tenant", want: "needs SELECT, INSERT and UPDATE"},
	} {
		a := newAPI(t, sqlstore.Postgres(db), func(ctx context.Context, _ machinecron.Run) (any, error) {
			tx, _ := db.BeginTx(ctx, nil)
			_, _ = tx.ExecContext(ctx, "SET LOCAL "+tc.setting)
			return nil, errors.Join(sqlstore.Complete(ctx, tx.ExecContext), tx.Commit())
		})
		rig.WantText(t, a.ask("POST /cron/job", "")+a.log.String(), tc.want)
		rig.WantNoText(t, a.log.String(), "lease", "CRON_STORE_URL")
	}
}

func TestTheBillingExampleBillsEachCustomerOnceForANightThatRunsTwice(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		mustExec(t, d.DB, createInvoices+`;
			CREATE TABLE customers (id bigint, active boolean);
			INSERT INTO customers VALUES (1, true), (2, true), (3, false)`)
		a := newAPI(t, d.store(), bill(d.DB))
		const tick = "2026-01-01T00:00:00Z"
		rig.WantText(t, a.ask("POST /cron/job", "job@"+tick), "Success")
		a.ask(`POST /cron/job/rerun {"from":"`+tick+`","to":"`+tick+`"}`, "")
		rig.WantText(t, a.ask("POST /cron/job/due", ""), "Success", tick)
		wantRows(t, d.DB, "invoices WHERE night = '2026-01-01'", 2)
	})
}
