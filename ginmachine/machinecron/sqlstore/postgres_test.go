package sqlstore_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/storetest"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestTheSuiteOnPostgres(t *testing.T) {
	t.Parallel()
	for _, tc := range []struct {
		name, driver, options string
		bounced, onlyInCI     bool
	}{
		{name: "pgx", driver: "pgx"},
		{name: "pq where the default is SERIALIZABLE", driver: "postgres", options: "&default_transaction_isolation=serializable"},
		{name: "pgx through PgBouncer", driver: "pgx", options: "&default_query_exec_mode=exec", bounced: true, onlyInCI: true},
		{name: "pq through PgBouncer", driver: "postgres", options: "&binary_parameters=yes", bounced: true, onlyInCI: true},
	} {
		t.Run(tc.name, func(t *testing.T) {
			if tc.onlyInCI {
				rig.Slow(t)
			}
			t.Parallel()
			url := newSchema(t).URL()
			if tc.bounced {
				url = newPostgres(t).NewBouncer()
			}
			db := pgtest.Open(t, tc.driver, url+tc.options)
			var opened atomic.Int32
			storetest.Run(t, storetest.Store{Open: func(t *testing.T, limits store.Limits) store.Backend {
				backend := sqlstore.NewPostgres(db, fmt.Sprint("test", opened.Add(1), "_"), limits)
				// The tests make their tables one at a time, which can take longer than a call waits.
				rig.Eventually(t, "the tables are made", func() bool {
					return !errors.Is(backend.Ready(t.Context(), nil), context.DeadlineExceeded)
				})
				return backend
			}})
		})
	}
}

func TestStoresThatRaceForOneLedgerMakeOneChange(t *testing.T) {
	t.Parallel()
	schema := newSchema(t)
	var stores []store.Backend
	for range 3 {
		stores = append(stores, store.Open(sqlstore.Postgres(schema.DB())))
	}
	if _, err := stores[0].Commit(t.Context(), store.Change{Job: "job", Ledger: "0"}); err != nil {
		t.Fatal(err)
	}
	// This keeps each write open for long enough that the others begin meanwhile.
	mustExec(t, schema.DB(), `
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

func TestALockedRowHoldsUpOnlyItsOwnJob(t *testing.T) {
	t.Parallel()
	db := newSchema(t).DB()
	a := newAPI(t, sqlstore.Postgres(db), idle, "job", "locked")
	tx, _ := db.BeginTx(t.Context(), nil)
	if _, err := tx.Exec(`UPDATE cron_jobs SET owner = owner WHERE job = 'locked'`); err != nil {
		t.Fatal(err)
	}
	waited := make(chan string)
	go func() { waited <- a.ask("POST /cron/locked", "") + a.ask("POST /cron/locked/pause", "") }()
	for {
		select {
		case got := <-waited:
			rig.WantText(t, got, "Conflict", "open transaction")
			_ = tx.Rollback()
			rig.WantText(t, a.ask("POST /cron/locked", ""), "Success")
			return
		default:
			rig.WantText(t, a.ask("POST /cron/job", ""), "Success")
		}
	}
}

func TestAllLeasesAreRenewedInOneStatementThatSkipsALockedRow(t *testing.T) {
	t.Parallel()
	schema := newSchema(t)
	db, sent := openTraced(t, schema.URL())
	backend, admin := sqlstore.NewPostgres(db, "", store.DefaultLimits), schema.DB()
	beginRun(t, backend, "locked")
	mustExec(t, admin, `
		INSERT INTO cron_jobs (job, owner) SELECT 'job' || n, 'a' FROM generate_series(1, 1500) AS n;
		UPDATE cron_jobs SET lease_ends = 9e15`)
	leases := []store.Lease{{Job: "locked", RunID: "a"}}
	for n := range 1500 {
		leases = append(leases, store.Lease{Job: fmt.Sprint("job", n+1), RunID: "a"})
	}
	tx, _ := admin.BeginTx(t.Context(), nil)
	if _, err := tx.Exec(`SELECT FROM cron_jobs WHERE job = 'locked' FOR UPDATE`); err != nil {
		t.Fatal(err)
	}

	sent.count.Store(0)
	results := backend.RenewLeases(t.Context(), leases)
	rig.WantText(t, fmt.Sprint(results[0]), "locked the job's row")
	if err := errors.Join(results[1:]...); err != nil || sent.count.Load() != 1 {
		t.Errorf("it took %d statements, and gave %.200v", sent.count.Load(), err)
	}
	wantRows(t, admin, "cron_jobs WHERE lease_ends < 9e15 AND owner = 'a'", 1500)
}

func TestADatabaseThatIs200msAwayWorks(t *testing.T) {
	withEachDriver(t, func(t *testing.T, driver string) {
		schema := newSchema(t)
		relay := rig.NewRelay(t, schema.addr)
		relay.SetRoundTrip(200 * time.Millisecond)
		db := openThroughRelay(t, driver, schema.URLAt(relay.Addr))
		newAPI(t, sqlstore.Postgres(db), billing(db, nil, never)).wantRunWithin(3)
	})
}

func TestAReplicaThatFreezesInATransactionHoldsUpNoOther(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	const strict = "&default_transaction_isolation=serializable&default_query_exec_mode=exec"
	schema := newSchema(t)
	relay := rig.NewRelay(t, schema.addr)
	frozen := newAPI(t, sqlstore.Postgres(pgtest.Open(t, "pgx", schema.URLAt(relay.Addr)+strict)), idle)
	other := newAPI(t, sqlstore.Postgres(pgtest.Open(t, "pgx", schema.URL()+strict)), idle)

	relay.SilenceAfter("txid_current")
	go frozen.Ready(context.Background()) //nolint:errcheck // it gets no answer
	admin := schema.DB()
	rig.Eventually(t, "the probe's transaction is left open", func() bool {
		return admin.QueryRow(`SELECT FROM pg_locks WHERE relation = 'cron_runs'::regclass AND mode = 'RowExclusiveLock'`).Scan() == nil
	})
	rig.WantText(t, fmt.Sprint(other.Ready(t.Context())), "<nil>")

	relay.SilenceAfter(`"step":"begin"`)
	frozen.ask("POST /cron/job", "")
	other.wantRunWithin(4)
}

func TestAStandbyIsNotRead(t *testing.T) {
	t.Parallel()
	primary := newPostgres(t)
	beginRun(t, store.Open(sqlstore.Postgres(primary.DB())), "job")
	_, err := store.Open(sqlstore.Postgres(primary.NewStandby().DB())).Load(t.Context(), store.Query{Job: "job"})
	rig.WantText(t, fmt.Sprint(err), "standby")
}

func TestASearchPathWithNoSchemaStopsTheStart(t *testing.T) {
	t.Parallel()
	mistyped := sqlstore.Postgres(pgtest.Open(t, "pgx", newSchema(t).URL()+"_typo"))
	_, err := machinecron.NewServer(t.Context(), machinecron.Config{Store: mistyped, Jobs: []machinecron.Job{{Name: "job", Run: idle}}})
	rig.WantText(t, fmt.Sprint(err), "search_path has no schema")
}

func TestAStoreKeepsToItsSchemaWhenTheSearchPathChanges(t *testing.T) {
	t.Parallel()
	schema := newSchema(t)
	db := schema.DB()
	db.SetMaxOpenConns(1) // so that the store gets the connection that is changed below
	backend := sqlstore.NewPostgres(db, "", store.DefaultLimits)
	beginRun(t, backend, "job")
	mustExec(t, db, `DROP TABLE cron_keys; SET search_path = `+newSchema(t).name)
	_ = backend.Ready(t.Context(), nil) // which fails, so the store looks for its tables again
	if got := load(t, backend, store.Query{Job: "job"}); got.Ledger != "open" {
		t.Errorf("got %+v", got)
	}
}

func TestACommitWaitsBrieflyForALockedRowButNotForALockedFence(t *testing.T) {
	t.Parallel()
	schema := newSchema(t)
	db, sent := openTraced(t, schema.URL())
	backend, admin := sqlstore.NewPostgres(db, "", store.DefaultLimits), schema.DB()
	beginRun(t, backend, "job")
	finish := store.Change{Job: "job", Was: "open", Ledger: "closed", WasToken: "token", Step: store.Finish, Run: store.Run{ID: "a"}}
	for _, tc := range []struct {
		name, table string
		gaveUp      bool
		tries       int64
	}{
		{name: "a locked row", table: "cron_jobs", tries: 9},
		{name: "a locked row, once the caller has given up", table: "cron_jobs", gaveUp: true, tries: 1},
		{name: "a locked fence", table: "cron_fences", tries: 1},
	} {
		tx, _ := admin.BeginTx(t.Context(), nil)
		if _, err := tx.Exec(`SELECT FROM ` + tc.table + ` FOR UPDATE`); err != nil {
			t.Fatal(err)
		}
		ctx, cancel := context.WithCancel(t.Context())
		sent.count.Store(0)
		sent.onEach = nil
		if tc.gaveUp {
			sent.onEach = cancel
		}
		if _, err := backend.Commit(ctx, finish); !errors.Is(err, store.ErrHeld) || sent.count.Load() != tc.tries {
			t.Errorf("%s: got %v after %d tries, want %d", tc.name, err, sent.count.Load(), tc.tries)
		}
		cancel()
		_ = tx.Rollback()
	}
	wantCommit(t, backend, true, finish)
}

func TestAReadOrAWriteIsOneStatementUnlessTheLastCallWasRefused(t *testing.T) {
	t.Parallel()
	schema := newSchema(t)
	db, sent := openTraced(t, schema.URL())
	backend, admin := sqlstore.NewPostgres(db, "", store.DefaultLimits), schema.DB()
	beginRun(t, backend, "job")
	sent.count.Store(0)
	wantCommit(t, backend, true, store.Change{Was: "open", Ledger: "paused"})
	load(t, backend, store.Query{Job: "job"})
	if got := sent.count.Load(); got != 2 {
		t.Errorf("they took %d statements", got)
	}

	// The check of the tables would fail from now on, so a read shows whether there is one.
	mustExec(t, admin, `UPDATE cron_format SET version = 2`)
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	timedOut, stop := context.WithTimeout(t.Context(), 0)
	defer stop()
	for _, ctx := range []context.Context{cancelled, timedOut} {
		if backend.RenewLeases(ctx, []store.Lease{{Job: "job", RunID: "a"}})[0] == nil {
			t.Fatal("the renewal did not fail")
		}
		load(t, backend, store.Query{Job: "job"})
	}
}
