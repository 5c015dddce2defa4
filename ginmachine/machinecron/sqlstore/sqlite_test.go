package sqlstore_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/storetest"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestTheSuiteOnSQLite(t *testing.T) {
	t.Parallel()
	storetest.Run(t, storetest.Store{
		Open: func(t *testing.T, limits store.Limits) store.Backend {
			return sqlstore.NewSQLite(newSQLite(t, ""), limits)
		},
		UsesOurClock:        true,
		RenewsExpiredLeases: true,
	})
}

// onFakeClock runs a test with a new SQLite file.
func onFakeClock(t *testing.T, test func(*testing.T, *sql.DB)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) { test(t, newSQLite(t, forFakeClock)) })
}

// writeThenWork is a job that holds SQLite's write lock for a while, and then
// works on without it. It adds one bill, and does not call Complete.
func writeThenWork(db *sql.DB, writing, working time.Duration) jobFunc {
	return func(ctx context.Context, run machinecron.Run) (any, error) {
		tx, err := db.BeginTx(ctx, nil)
		if err != nil {
			return nil, err
		}
		_, err = tx.ExecContext(ctx, `INSERT INTO bills VALUES (?)`, run.ID)
		time.Sleep(writing)
		err = errors.Join(err, tx.Commit())
		time.Sleep(working)
		return nil, errors.Join(err, ctx.Err())
	}
}

func TestAJobMayWriteForAMinute(t *testing.T) {
	onFakeClock(t, func(t *testing.T, db *sql.DB) {
		a := newAPI(t, sqlstore.SQLite(db), writeThenWork(db, time.Minute, time.Minute))
		rig.WantText(t, a.ask("POST /cron/job", ""), "Success")
	})
}

func TestReadsAnswerAtOnceDuringALongWriteHoweverManyWritesWait(t *testing.T) {
	onFakeClock(t, func(t *testing.T, db *sql.DB) {
		var names []string
		for i := range 20 {
			names = append(names, fmt.Sprint("job", i))
		}
		a := newAPI(t, sqlstore.SQLite(db), func(ctx context.Context, run machinecron.Run) (any, error) {
			time.Sleep(time.Second) // until all have started
			if run.Job == "job0" {
				return writeThenWork(db, 20*time.Second, 0)(ctx, run)
			}
			machinecron.Progress(ctx, "waiting")
			time.Sleep(25 * time.Second)
			return nil, ctx.Err()
		}, names...)
		var calls sync.WaitGroup
		defer calls.Wait()
		for _, name := range names {
			calls.Go(func() { rig.WantText(t, a.ask("POST /cron/"+name, ""), "Success") })
		}
		for range 4 {
			time.Sleep(4300 * time.Millisecond)
			for range 20 {
				calls.Go(func() { _ = a.Ready(t.Context()) })
			}
			synctest.Wait()
			asked := time.Now()
			rig.WantText(t, a.ask("GET /cron", ""), "OK", `"state":"running"`)
			if waited := time.Since(asked); waited > 0 {
				t.Errorf("the list took %s", waited)
			}
		}
	})
}

func TestASecondProcessDoesNotTakeALiveRunAfterItsLongWrite(t *testing.T) {
	t.Parallel()
	// The write ends at different points between the two processes' attempts.
	for _, writing := range []time.Duration{25 * time.Second, 25400 * time.Millisecond, 25800 * time.Millisecond, 26200 * time.Millisecond} {
		t.Run(writing.String(), func(t *testing.T) {
			onFakeClock(t, func(t *testing.T, db *sql.DB) {
				job := writeThenWork(db, writing, 10*time.Second)
				first, second := newAPI(t, sqlstore.SQLite(db), job), newAPI(t, sqlstore.SQLite(db), job)
				ended := make(chan string)
				go func() { ended <- first.ask("POST /cron/job", "k") }()
				time.Sleep(16 * time.Second) // the lease has expired
				asked := time.Now()
				rig.WantText(t, second.ask("GET /cron", ""), "OK")
				if waited := time.Since(asked); waited > 0 {
					t.Errorf("the list took %s", waited)
				}
				for !strings.Contains(second.ask("POST /cron/job", "k"), "Success") && time.Since(asked) < time.Minute {
					time.Sleep(100 * time.Millisecond)
				}
				rig.WantText(t, <-ended, "Success")
				wantRows(t, db, "bills", 1)
				rig.WantNoText(t, second.log.String(), "abandoned", "job started")
			})
		})
	}
}

func TestAStepOfTheHostsClockCancelsNoLiveRun(t *testing.T) {
	t.Parallel()
	for _, step := range []time.Duration{20 * time.Second, -20 * time.Second, time.Hour, -time.Hour} {
		t.Run(step.String(), func(t *testing.T) {
			onFakeClock(t, func(t *testing.T, db *sql.DB) {
				job := writeThenWork(db, 0, 30*time.Second)
				owner, other := newAPI(t, sqlstore.SQLite(db), job), newAPI(t, sqlstore.SQLite(db), job)
				ended := make(chan string)
				go func() { ended <- owner.ask("POST /cron/job", "") }()
				time.Sleep(4100 * time.Millisecond)
				// A stored time moves back by as much as the clock moves on.
				mustExec(t, db, fmt.Sprint(`UPDATE cron_jobs SET lease_ends = lease_ends - `, step.Milliseconds()))
				rig.WantText(t, other.ask("POST /cron/job", ""), "Conflict")
				rig.WantText(t, <-ended, "Success")
			})
		})
	}
}

func TestADeadRunsLeaseFromAClockThatWasAheadDoesNotKeepTheLock(t *testing.T) {
	onFakeClock(t, func(t *testing.T, db *sql.DB) {
		backend := sqlstore.NewSQLite(db, store.DefaultLimits)
		beginRun(t, backend, "job")
		next := store.Change{Was: "open", Ledger: "next", WasToken: "token", Token: "next", Step: store.Begin, Run: store.Run{ID: "b"}}
		wantCommit(t, backend, false, next)
		mustExec(t, db, `UPDATE cron_jobs SET lease_ends = lease_ends + 30 * 60 * 1000`)
		if owner := load(t, backend, store.Query{Job: "job"}).Owner; owner != "" {
			t.Errorf("%s still holds the lock", owner)
		}
		wantCommit(t, backend, true, next)
	})
}

func TestDuringALongWriteOnlyTheOwnerOfALockMayGoOn(t *testing.T) {
	onFakeClock(t, func(t *testing.T, db *sql.DB) {
		backend := sqlstore.NewSQLite(db, store.DefaultLimits)
		beginRun(t, backend, "job")
		tx, _ := db.BeginTx(t.Context(), nil)
		results := backend.RenewLeases(t.Context(), []store.Lease{{Job: "job", RunID: "a"}, {Job: "job", RunID: "b"}})
		if !errors.Is(results[0], store.ErrHeld) || !errors.Is(results[1], store.ErrLeaseLost) {
			t.Errorf("got %v", results)
		}
		_ = tx.Rollback()
	})
}

func TestAnotherProcesssLongWriteDoesNotStopTheStart(t *testing.T) {
	onFakeClock(t, func(t *testing.T, db *sql.DB) {
		newAPI(t, sqlstore.SQLite(db), idle)
		tx, _ := db.BeginTx(t.Context(), nil)
		second := newAPI(t, sqlstore.SQLite(db), idle)
		_ = tx.Rollback()
		rig.WantText(t, second.ask("POST /cron/job", ""), "Success")
	})
}

func TestAFileThatMayOnlyBeReadStopsTheStart(t *testing.T) {
	t.Parallel()
	file := "file:" + filepath.Join(t.TempDir(), "cron.db")
	newAPI(t, sqlstore.SQLite(pgtest.Open(t, "sqlite", file)), idle)
	readOnly := sqlstore.SQLite(pgtest.Open(t, "sqlite", file+"?mode=ro"))
	_, err := machinecron.NewServer(t.Context(), machinecron.Config{Store: readOnly, Jobs: []machinecron.Job{{Name: "job", Run: idle}}})
	rig.WantText(t, fmt.Sprint(err), "may not write its SQLite file", "owner")
}

func TestAFileThatCannotBeAskedGivesNoWarnings(t *testing.T) {
	db := newSQLite(t, "")
	_ = db.Close()
	if got := store.Open(sqlstore.SQLite(db)).(store.Adviser).Warnings(t.Context()); got != nil {
		t.Errorf("got %q", got)
	}
}
