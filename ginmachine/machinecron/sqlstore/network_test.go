package sqlstore_test

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// withEachDriver gives a test a server, and a pool with 20 idle connections that reaches it through a relay.
func withEachDriver(t *testing.T, test func(*testing.T, *pgtest.Server, *rig.Relay, func() *sql.DB)) {
	rig.Slow(t)
	t.Parallel()
	for _, driver := range []string{"pgx", "postgres"} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			server := newPostgres(t)
			relay := rig.NewRelay(t, server.Addr())
			test(t, server, relay, func() *sql.DB {
				db, err := sql.Open(driver, pgtest.URLAt(relay.Addr))
				if err != nil {
					t.Fatal(err)
				}
				t.Cleanup(func() { go db.Close() }) // which would wait for a silent connection
				return db
			})
		})
	}
}

func fillPool(t *testing.T, db *sql.DB) *sql.DB {
	db.SetMaxIdleConns(20)
	for range 20 {
		conn, err := db.Conn(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close() //nolint:errcheck // it goes back to the pool
	}
	return db
}

// wantRunWithin asks once a second, and so counts the tries and not the time.
func (a api) wantRunWithin(tries int) {
	a.t.Helper()
	for try := 1; !strings.Contains(a.ask("POST /cron/job", ""), "Success"); try++ {
		if try == tries {
			a.t.Fatalf("%d triggers failed:\n%s", tries, a.log)
		}
		time.Sleep(time.Second)
	}
}

func TestConnectionsToAStandbyAreLeft(t *testing.T) {
	withEachDriver(t, func(t *testing.T, primary *pgtest.Server, relay *rig.Relay, open func() *sql.DB) {
		newAPI(t, sqlstore.Postgres(primary.DB()), idle)
		relay.LeadTo(primary.NewStandby().Addr())
		a := newAPI(t, sqlstore.Postgres(fillPool(t, open())), idle)
		rig.WantText(t, a.ask("GET /cron", "")+a.log.String(), "Service Unavailable", "standby")
		relay.LeadTo(primary.Addr())
		a.wantRunWithin(4)
	})
}

func TestARunOutlastsTheSilenceOfAllIdleConnections(t *testing.T) {
	withEachDriver(t, func(t *testing.T, _ *pgtest.Server, relay *rig.Relay, open func() *sql.DB) {
		a := newAPI(t, sqlstore.Postgres(fillPool(t, open())), func(ctx context.Context, _ machinecron.Run) (any, error) {
			relay.SilenceOpen()
			time.Sleep(16 * time.Second)
			return nil, ctx.Err()
		})
		rig.WantText(t, a.ask("POST /cron/job", ""), "Success")
	})
}

func TestADatabaseThatIs200msAwayWorks(t *testing.T) {
	withEachDriver(t, func(t *testing.T, server *pgtest.Server, relay *rig.Relay, open func() *sql.DB) {
		mustExec(t, server.DB(), `CREATE TABLE bills (run text)`)
		relay.SetRoundTrip(200 * time.Millisecond)
		db := open()
		newAPI(t, sqlstore.Postgres(db), billing(db, nil, never)).wantRunWithin(3)
	})
}

func TestAReplicaThatFreezesInATransactionHoldsUpNoOther(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	const strict = "&default_transaction_isolation=serializable&default_query_exec_mode=exec"
	server := newPostgres(t)
	relay := rig.NewRelay(t, server.Addr())
	frozen := newAPI(t, sqlstore.Postgres(pgtest.Open(t, "pgx", pgtest.URLAt(relay.Addr)+strict)), idle)
	other := newAPI(t, sqlstore.Postgres(pgtest.Open(t, "pgx", server.URL()+strict)), idle)

	relay.SilenceAfter("txid_current")
	go frozen.Ready(context.Background()) //nolint:errcheck // it gets no answer
	time.Sleep(500 * time.Millisecond)
	rig.WantText(t, fmt.Sprint(other.Ready(t.Context())), "<nil>")

	relay.SilenceAfter(`"step":"begin"`)
	frozen.ask("POST /cron/job", "")
	other.wantRunWithin(4)
}

func TestALockedRowHoldsUpOnlyItsOwnJob(t *testing.T) {
	t.Parallel()
	db := newPostgres(t).DB()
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
