package sqlstore_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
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
	storetest.RunOnFakeClock(t, func(t *testing.T) store.Backend { return sqlstore.NewSQLite(newSQLite(t, ""), storetest.Limits) })
}

func TestTheSuiteOnPostgres(t *testing.T) {
	t.Parallel()
	for _, tc := range []struct {
		name, driver, options string
		bounced, onlyInCI     bool
	}{
		{name: "pgx", driver: "pgx"},
		{name: "pq where the default is SERIALIZABLE", driver: "postgres", options: "&default_transaction_isolation=serializable", onlyInCI: true},
		{name: "pgx through PgBouncer", driver: "pgx", options: "&default_query_exec_mode=exec", bounced: true, onlyInCI: true},
		{name: "pq through PgBouncer", driver: "postgres", options: "&binary_parameters=yes", bounced: true, onlyInCI: true},
	} {
		t.Run(tc.name, func(t *testing.T) {
			if tc.onlyInCI {
				rig.Slow(t)
			}
			t.Parallel()
			server := newPostgres(t)
			url := server.URL()
			if tc.bounced {
				url = server.NewBouncer()
			}
			db, n := pgtest.Open(t, tc.driver, url+tc.options), 0
			storetest.Run(t, func(*testing.T) store.Backend {
				n++
				return sqlstore.NewPostgres(db, fmt.Sprint("test", n, "_"), storetest.Limits)
			})
		})
	}
}

func TestManyReplicasMakeTheTablesAtOnce(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		var replicas sync.WaitGroup
		for range 8 {
			replicas.Go(func() { rig.WantNoText(t, newAPI(t, d.store(), idle).log.String(), "WARN", "ERROR") })
		}
		replicas.Wait()
		wantRows(t, d.DB, "cron_format", 1)
	})
}

func TestANewerFormatAndABadPrefixAreRefused(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		start := func(options ...sqlstore.Option) string {
			_, err := machinecron.NewServer(t.Context(), machinecron.Config{Store: d.store(options...), Jobs: []machinecron.Job{{Name: "job", Run: idle}}})
			return fmt.Sprint(err)
		}
		for _, prefix := range []string{"x; DROP TABLE bills; --", `a"b`, "App_", "1a", "a.b", strings.Repeat("a", 41)} {
			rig.WantText(t, start(sqlstore.WithPrefix(prefix)), "prefix")
			if ddl, err := sqlstore.DDL(sqlstore.WithPrefix(prefix)); err == nil {
				t.Errorf("got %s", ddl)
			}
		}
		wantRows(t, d.DB, "bills", 0)

		running := newAPI(t, d.store(), idle)
		mustExec(t, d.DB, `UPDATE cron_format SET version = 2`)
		rig.WantText(t, start(), "format version 2")
		rig.WantText(t, fmt.Sprint(running.Ready(t.Context())), "format version 2")
		rig.WantText(t, running.ask("POST /cron/job", ""), "Service Unavailable")
		rig.WantText(t, newAPI(t, d.store(sqlstore.WithPrefix("cron_other_")), idle).ask("POST /cron/job", ""), "Success")
	})
}

func TestFormatVersion1Opens(t *testing.T) {
	sample, err := os.ReadFile("testdata/sql-v1.sql")
	if err != nil {
		t.Fatal(err)
	}
	onBoth(t, func(t *testing.T, d database) {
		mustExec(t, d.DB, string(sample))
		a := newAPI(t, d.store(), idle)
		rig.WantText(t, a.ask("GET /cron", ""), `"state":"late"`, `"lastSuccess":"2026-01-02T00:00:07Z"`, `"missedTicks":4,"failedTicks":1`)
		rig.WantText(t, a.ask("POST /cron/job", "k"), `"result":{"runs":1},"runId":"run_A"`)
		rig.WantText(t, a.ask("POST /cron/job/due", ""), `"tick":"2026-01-03T00:00:00Z","attempt":1`)
		rig.WantText(t, a.ask("GET /cron/job/runs/run_B", ""), `"durationMs":7000,"outcome":"succeeded"`)
	})
}

func TestOldRowsAreRemoved(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		a := newAPI(t, d.store(), idle)
		for i := range 110 {
			a.ask("POST /cron/job", fmt.Sprint(i))
		}
		wantRows(t, d.DB, "cron_runs", 100)
		mustExec(t, d.DB, `UPDATE cron_keys SET expires = 1`)
		rig.WantText(t, a.ask("POST /cron/job", "7"), "Success")
		wantRows(t, d.DB, "cron_keys", 2) // the last run's key and mark
	})
}

func TestAnyTextIsStoredAndADamagedRowFailsOnlyItsJob(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		a := newAPI(t, d.store(), func(_ context.Context, run machinecron.Run) (any, error) {
			if run.Job == "other" {
				return nil, fmt.Errorf("'); -- \x00 \xff")
			}
			return json.RawMessage("\"\xff \\u0000 '\""), nil
		}, "job", "other")
		rig.WantText(t, a.ask("POST /cron/job", "'\xff"), "Success")
		a.ask("POST /cron/other", "")
		rig.WantText(t, a.ask("GET /cron/other/runs", ""), `"reason":"'); -- \u0000 `)
		mustExec(t, d.DB, `UPDATE cron_runs SET record = '{' WHERE job = 'other'`)
		rig.WantText(t, a.ask("GET /cron", ""), `"state":"ok"`, "a stored run is not in format")
	})
}

func TestReadyMeansWritableAndARoleCanBeGivenItsTables(t *testing.T) {
	t.Parallel()
	server := newPostgres(t)
	admin := server.DB()
	mustExec(t, admin, `CREATE ROLE app LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC`)
	a := newAPI(t, sqlstore.Postgres(pgtest.Open(t, "pgx", server.URLFor("app:HUSH"))), idle)
	wantReady := func(a api, want string) {
		t.Helper()
		rig.WantText(t, fmt.Sprint(a.Ready(t.Context())), want)
	}
	wantReady(a, "sqlstore.DDL")

	ddl, _ := sqlstore.DDL()
	mustExec(t, admin, ddl+`GRANT SELECT, INSERT, UPDATE ON ALL TABLES IN SCHEMA public TO app`)
	wantReady(a, "permission denied")
	mustExec(t, admin, `GRANT DELETE ON ALL TABLES IN SCHEMA public TO app`)
	wantReady(a, "<nil>")
	wantReady(newAPI(t, sqlstore.Postgres(pgtest.Open(t, "pgx", server.URL()+"&default_transaction_read_only=on")), idle), "read-only")
	first := a.ask("POST /cron/job", "k")

	server.Stop()
	rig.WantText(t, a.ask("POST /cron/job", ""), "Service Unavailable")
	server.Start()
	rig.Eventually(t, "it recovers with its keys", func() bool { return a.ask("POST /cron/job", "k") == first })
	rig.WantText(t, first, "Success")
	rig.WantNoText(t, a.log.String(), "HUSH")
}

func TestASetUpThatCanCostALeaseIsNamedAtStart(t *testing.T) {
	limited := newSQLite(t, advised)
	limited.SetMaxOpenConns(1)
	rig.WantText(t, newAPI(t, sqlstore.SQLite(limited), idle).log.String(), "SetMaxOpenConns")
	rig.WantText(t, newAPI(t, sqlstore.SQLite(newSQLite(t, "")), idle).log.String(), "journal_mode=WAL", "busy_timeout=5000")
	rig.WantNoText(t, newAPI(t, sqlstore.SQLite(newSQLite(t, advised)), idle).log.String(), "WARN")
}

func TestOnSQLiteAJobMayWriteForAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := newSQLite(t, "?_pragma=journal_mode(WAL)&_txlock=immediate") // a busy timeout would sleep on the real clock
		a := newAPI(t, sqlstore.SQLite(db), func(ctx context.Context, _ machinecron.Run) (any, error) {
			tx, err := db.BeginTx(ctx, nil)
			if err != nil {
				return nil, err
			}
			time.Sleep(time.Minute)
			err = tx.Commit()
			time.Sleep(time.Minute)
			return nil, errors.Join(err, ctx.Err())
		})
		rig.WantText(t, a.ask("POST /cron/job", ""), "Success")
	})
}

func TestAnAppsOwnTableOfTheSameNameStopsTheStart(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		mustExec(t, d.DB, `CREATE TABLE cron_jobs (id bigint, job text)`)
		_, err := machinecron.NewServer(t.Context(), machinecron.Config{Store: d.store(), Jobs: []machinecron.Job{{Name: "job", Run: idle}}})
		rig.WantText(t, fmt.Sprint(err), "cron_jobs", "CRON_STORE_PREFIX")
		if _, err := d.Exec(`SELECT 1 FROM cron_format`); err == nil {
			t.Error("tables were made all the same")
		}
		rig.WantText(t, newAPI(t, d.store(sqlstore.WithPrefix("app_")), idle).ask("POST /cron/job", ""), "Success")
	})
}

func TestADroppedTableIsMadeAgainAndALostJobIsLogged(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		a := newAPI(t, d.store(), idle)
		for _, table := range []string{"cron_keys", "cron_fences", "cron_runs", "cron_format", "cron_jobs"} {
			rig.WantNoText(t, a.log.String(), "has lost")
			mustExec(t, d.DB, "DROP TABLE "+table)
			a.wantRunWithin(3)
		}
		rig.WantText(t, a.log.String(), `level=ERROR msg="the store has lost the job`)
	})
}
