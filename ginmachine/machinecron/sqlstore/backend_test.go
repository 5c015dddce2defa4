package sqlstore_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestARunIsNotClosedAsAbandonedWhileItHoldsItsLease(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		backend := d.backend(store.DefaultLimits)
		beginRun(t, backend, "job")
		abandon := store.Change{Was: "open", Ledger: "closed", WasToken: "token"}
		wantCommit(t, backend, false, abandon)
		if got := load(t, backend, store.Query{Job: "job"}); got.Owner != "a" || got.Ledger != "open" {
			t.Errorf("got %+v", got)
		}
		mustExec(t, d.DB, `UPDATE cron_jobs SET lease_ends = 1`)
		wantCommit(t, backend, true, abandon)
		if err := backend.RenewLeases(t.Context(), []store.Lease{{Job: "job", RunID: "a"}})[0]; !errors.Is(err, store.ErrLeaseLost) {
			t.Errorf("renewing a closed run's lease gives %v", err)
		}
	})
}

func TestOldRowsAreRemovedWhenARunEndsAndOnlyThen(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		limits := store.DefaultLimits
		limits.History = 3
		backend := d.backend(limits)
		a := newAPI(t, store.Seal(backend), idle)
		for i := range 5 {
			a.ask("POST /cron/job", fmt.Sprint(i))
		}
		wantRows(t, d.DB, "cron_runs", 3)
		mustExec(t, d.DB, `UPDATE cron_keys SET expires = 1`)
		rig.WantText(t, a.ask("POST /cron/job", "2"), "Success")
		wantRows(t, d.DB, "cron_keys", 2) // the last run's key and ID

		beginRun(t, backend, "other")
		mustExec(t, d.DB, `UPDATE cron_keys SET expires = 1; `+loseLease)
		const expired = "cron_keys WHERE job = 'other'"
		wantCommit(t, backend, true, store.Change{Job: "other", Was: "open", Ledger: "next", WasToken: "token", Token: "next", Step: store.Begin, Run: store.Run{ID: "b"}})
		wantRows(t, d.DB, expired, 2)
		mustExec(t, d.DB, `UPDATE cron_keys SET expires = 1; `+loseLease)
		abandon := store.Change{Job: "other", Was: "stale", Ledger: "closed", WasToken: "next"}
		wantCommit(t, backend, false, abandon)
		wantCommit(t, backend, true, store.Change{Job: "other", Was: "next", Ledger: "paused"})
		wantRows(t, d.DB, expired, 2)
		abandon.Was = "paused"
		wantCommit(t, backend, true, abandon)
		wantRows(t, d.DB, expired, 0)
	})
}

// fillDisk makes a table refuse new rows, as on a full disk, until free is called.
func fillDisk(t *testing.T, d database, table string) (free func()) {
	if !d.isPostgres {
		mustExec(t, d.DB, `CREATE TRIGGER disk BEFORE INSERT ON `+table+` BEGIN SELECT RAISE(ABORT, 'the disk is full'); END`)
		return func() { mustExec(t, d.DB, `DROP TRIGGER disk`) }
	}
	mustExec(t, d.DB, `
		CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN RAISE disk_full USING MESSAGE = 'the disk is full'; END$$;
		CREATE TRIGGER disk BEFORE INSERT ON `+table+` FOR EACH ROW EXECUTE FUNCTION refuse()`)
	return func() { mustExec(t, d.DB, `DROP FUNCTION refuse CASCADE`) }
}

func TestReadyFailsOnEveryReplicaWhileNoRunCanBeStored(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		busy, quiet := newAPI(t, d.store(), idle), newAPI(t, d.store(), idle)
		for _, table := range []string{"cron_runs", "cron_keys"} {
			free := fillDisk(t, d, table)
			rig.WantText(t, busy.ask("POST /cron/job", ""), "Service Unavailable")
			for _, replica := range []api{busy, quiet} {
				rig.WantText(t, fmt.Sprint(replica.Ready(t.Context())), "the disk is full")
			}
			free()
			if err := errors.Join(busy.Ready(t.Context()), quiet.Ready(t.Context())); err != nil {
				t.Error(err)
			}
		}
		wantRows(t, d.DB, "cron_runs", 0)
		wantRows(t, d.DB, "cron_keys", 0)
		rig.WantText(t, busy.ask("POST /cron/job", ""), "Success")
	})
}

func TestADatabaseThatIsGoneCostsNoRunItsLeaseAtOnce(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		backend := d.backend(store.DefaultLimits)
		beginRun(t, backend, "job")
		_ = d.Close()
		for _, err := range backend.RenewLeases(t.Context(), []store.Lease{{Job: "job", RunID: "a"}, {Job: "other", RunID: "b"}}) {
			rig.WantText(t, fmt.Sprint(err), "database is closed") // which is neither ErrLeaseLost nor ErrHeld
		}
	})
}

func TestABatchHasEachJobOnceAndNoMoreThanItsLimit(t *testing.T) {
	takes := sqlstore.DistinctJobs(3, func(job string) string { return job })()
	var taken []string
	for _, job := range []string{"a", "b", "a", "c", "d"} {
		if takes(job) {
			taken = append(taken, job)
		}
	}
	if !slices.Equal(taken, []string{"a", "b", "c"}) {
		t.Errorf("got %v", taken)
	}
}

func TestASetUpThatCanCostALeaseIsNamedAtStart(t *testing.T) {
	t.Parallel()
	limited := newSQLite(t, advised)
	limited.SetMaxOpenConns(1)
	rig.WantText(t, newAPI(t, sqlstore.SQLite(limited), idle).log.String(), "SetMaxOpenConns")
	rig.WantText(t, newAPI(t, sqlstore.SQLite(newSQLite(t, "")), idle).log.String(), "journal_mode=WAL", "busy_timeout=5000")
	rig.WantNoText(t, newAPI(t, sqlstore.SQLite(newSQLite(t, advised)), idle).log.String(), "WARN")
}
