package sqlstore_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

var errLater = errors.New("something else failed")

// billing is a job that writes one row and completes. It calls at with each
// place that it reaches, and stops there if that returns an error.
func billing(db *sql.DB, options *sql.TxOptions, at func(place string) error) jobFunc {
	return func(ctx context.Context, run machinecron.Run) (any, error) {
		tx, err := db.BeginTx(ctx, options)
		if err != nil {
			return nil, err
		}
		for _, step := range []func() error{
			func() error { return at("begun") },
			func() error {
				_, err := tx.ExecContext(ctx, `INSERT INTO bills VALUES ('`+run.ID+`')`)
				return err
			},
			func() error { return at("written") },
			func() error { return sqlstore.Complete(ctx, tx.ExecContext) },
			func() error { return at("completed") },
			tx.Commit,
			func() error { return at("committed") },
		} {
			if err := step(); err != nil {
				return nil, err // with no rollback
			}
		}
		return "billed", nil
	}
}

func never(string) error { return nil }

func failAt(where string, err error) func(string) error {
	return func(place string) error {
		if place == where {
			return err
		}
		return nil
	}
}

func sleepAt(where string, d time.Duration) func(string) error {
	return func(place string) error {
		if place == where {
			time.Sleep(d)
		}
		return nil
	}
}

// pauseAt holds a job at a place, from when reached is closed until resume is called.
func pauseAt(where string) (at func(string) error, reached chan struct{}, resume func()) {
	reached = make(chan struct{})
	resumed := make(chan struct{})
	return func(place string) error {
		if place == where {
			close(reached)
			<-resumed
		}
		return nil
	}, reached, func() { close(resumed) }
}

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

func TestARunThatCompletedAndNeverReportedIsASuccessUnderItsKey(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		at, reached, resume := pauseAt("committed")
		gone := newAPI(t, d.store(), billing(d.DB, nil, func(place string) error { return errors.Join(at(place), failAt("committed", errLater)(place)) }))
		late := make(chan string)
		go func() { late <- gone.ask("POST /cron/job", "k") }()
		<-reached
		mustExec(t, d.DB, `UPDATE cron_jobs SET owner = '', lease_ends = 0`)

		other := newAPI(t, d.store(), billing(d.DB, nil, never))
		rig.WantText(t, other.ask("GET /cron/job/runs", ""), "succeeded")
		rig.WantText(t, other.ask("POST /cron/job", "k"), "Success")
		resume()
		rig.WantText(t, <-late, "Success")
		wantRows(t, d.DB, "bills", 1)
		rig.WantNoText(t, other.ask("GET /cron/job/runs", "")+other.ask("GET /cron", "")+other.log.String(), "abandoned", "failing", `"failed"`, "ERROR")
		if status, _ := other.Status(t.Context()); status[0].Runs["succeeded"] != 1 {
			t.Errorf("got %+v", status)
		}
	})
}

func TestARunThatHasLostItsLeaseToAnotherCommitsNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		at, reached, resume := pauseAt("frozen")
		frozen := newAPI(t, d.store(), func(ctx context.Context, _ machinecron.Run) (any, error) {
			_ = at("frozen")
			ctx = context.WithoutCancel(ctx) // as on waking, before it has heard of the loss
			tx, _ := d.BeginTx(ctx, nil)
			_, _ = tx.ExecContext(ctx, `INSERT INTO bills VALUES ('frozen')`)
			err := sqlstore.Complete(ctx, tx.ExecContext)
			_ = tx.Commit() // even so
			return nil, err
		})
		late := make(chan string)
		go func() { late <- frozen.ask("POST /cron/job", "k") }()
		<-reached
		mustExec(t, d.DB, `UPDATE cron_jobs SET owner = '', lease_ends = 0`)
		rig.WantText(t, newAPI(t, d.store(), billing(d.DB, nil, never)).ask("POST /cron/job", "k"), "Success")
		resume()
		rig.WantText(t, <-late, "Internal Server Error")
		rig.WantText(t, frozen.log.String(), "lost its lease")
		wantRows(t, d.DB, "bills", 1)
	})
}

func TestOnPostgresAnOpenTransactionHoldsUpOnlyItsOwnJob(t *testing.T) {
	t.Parallel()
	db := newPostgres(t).DB()
	mustExec(t, db, `CREATE TABLE bills (run text)`)
	at, reached, resume := pauseAt("completed")
	job := billing(db, nil, at)
	frozen := newAPI(t, sqlstore.Postgres(db), func(ctx context.Context, run machinecron.Run) (any, error) {
		return job(context.WithoutCancel(ctx), run)
	})
	late := make(chan string)
	go func() { late <- frozen.ask("POST /cron/job", "k") }()
	<-reached
	mustExec(t, db, `UPDATE cron_jobs SET owner = '', lease_ends = 0`)

	other := newAPI(t, sqlstore.Postgres(db), billing(db, nil, never), "job", "other")
	rig.WantText(t, other.ask("POST /cron/job", "k"), "Conflict")
	rig.WantText(t, other.ask("POST /cron/other", ""), "Success")
	rig.WantText(t, other.ask("POST /cron/job/pause", ""), "Paused")
	resume()
	rig.WantText(t, <-late, "Success")
	wantRows(t, db, "bills", 2)
}

func TestCompleteWorksAtAnyIsolationInAnOldTransactionBesideOtherJobs(t *testing.T) {
	t.Parallel()
	server := newPostgres(t)
	mustExec(t, server.DB(), `CREATE TABLE bills (run text)`)
	var runs sync.WaitGroup
	for _, driver := range []string{"pgx", "postgres"} {
		db := pgtest.Open(t, driver, server.URL())
		for _, level := range []sql.IsolationLevel{sql.LevelRepeatableRead, sql.LevelSerializable} {
			names := []string{fmt.Sprint(driver, int(level), "a"), fmt.Sprint(driver, int(level), "b")}
			a := newAPI(t, sqlstore.Postgres(db), billing(db, &sql.TxOptions{Isolation: level}, func(place string) error {
				time.Sleep(map[string]time.Duration{"written": 7 * time.Second, "completed": 300 * time.Millisecond}[place]) // two renewals
				return nil
			}), names...)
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

func TestCompleteFindsItsTableWhateverTheSearchPathAndNamesAMissingPrivilege(t *testing.T) {
	t.Parallel()
	db := newPostgres(t).DB()
	ddl, _ := sqlstore.DDL()
	mustExec(t, db, `CREATE ROLE tenant; CREATE SCHEMA empty; CREATE SCHEMA decoy; BEGIN; SET LOCAL search_path = decoy; `+ddl+` COMMIT`)
	for setting, want := range map[string]string{"search_path = empty": "Success", "search_path = decoy": "Success", "ROLE tenant": "needs SELECT, INSERT and UPDATE"} {
		a := newAPI(t, sqlstore.Postgres(db), func(ctx context.Context, _ machinecron.Run) (any, error) {
			tx, _ := db.BeginTx(ctx, nil)
			_, _ = tx.ExecContext(ctx, "SET LOCAL "+setting)
			return nil, errors.Join(sqlstore.Complete(ctx, tx.ExecContext), tx.Commit())
		})
		rig.WantText(t, a.ask("POST /cron/job", "")+a.log.String(), want)
		rig.WantNoText(t, a.log.String(), "lease")
	}
}
