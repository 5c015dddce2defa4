package sqlstore_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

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
			a.ask("POST /cron/job", "") // it may fail, and then the store checks its tables
			rig.WantText(t, a.ask("POST /cron/job", ""), "Success")
		}
		rig.WantText(t, a.log.String(), `level=ERROR msg="the store has lost the job`)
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

func TestTablesThatLackTheirVersionGetItAgain(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		newAPI(t, d.store(), idle)
		mustExec(t, d.DB, `DELETE FROM cron_format`)
		if err := newAPI(t, d.store(), idle).Ready(t.Context()); err != nil {
			t.Error(err)
		}
		wantRows(t, d.DB, "cron_format", 1)
	})
}
