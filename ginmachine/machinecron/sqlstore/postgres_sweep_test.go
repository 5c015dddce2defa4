package sqlstore_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// fillPool gives a pool 20 idle connections.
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

func TestConnectionsToAStandbyAreLeft(t *testing.T) {
	withEachDriver(t, func(t *testing.T, driver string) {
		primary := newPostgres(t)
		newAPI(t, sqlstore.Postgres(primary.DB()), idle)
		relay := rig.NewRelay(t, primary.NewStandby().Addr())
		a := newAPI(t, sqlstore.Postgres(fillPool(t, openThroughRelay(t, driver, pgtest.URLAt(relay.Addr)))), idle)
		rig.WantText(t, a.ask("GET /cron", "")+a.log.String(), "Service Unavailable", "standby")
		relay.LeadTo(primary.Addr())
		a.wantRunWithin(4)
	})
}

func TestARunOutlastsTheSilenceOfAllIdleConnections(t *testing.T) {
	withEachDriver(t, func(t *testing.T, driver string) {
		schema := newSchema(t)
		relay := rig.NewRelay(t, schema.addr)
		db := fillPool(t, openThroughRelay(t, driver, schema.URLAt(relay.Addr)))
		admin := schema.DB()
		a := newAPI(t, sqlstore.Postgres(db), func(ctx context.Context, run machinecron.Run) (any, error) {
			relay.SilenceOpen()
			awaitRenewal(t, admin, run.Job)
			awaitRenewal(t, admin, run.Job) // by now the replica has had the answer to the first
			return nil, ctx.Err()
		})
		rig.WantText(t, a.ask("POST /cron/job", ""), "Success")
	})
}

// refusingConnector counts the attempts to connect, which all fail.
type refusingConnector struct {
	driver.Connector
	attempts atomic.Int32
}

func (c *refusingConnector) Connect(context.Context) (driver.Conn, error) {
	c.attempts.Add(1)
	return nil, io.EOF
}

func TestSweepsAreRarerAfterTimeoutsThanAfterRefusals(t *testing.T) {
	for _, tc := range []struct {
		failure error
		want    int32
	}{
		{failure: io.EOF, want: 10},
		{failure: context.DeadlineExceeded, want: 2},
	} {
		synctest.Test(t, func(t *testing.T) {
			connector := &refusingConnector{}
			db := sql.OpenDB(connector)
			defer db.Close()
			afterFailure := sqlstore.NewSweeper(db)
			for range 100 {
				afterFailure(tc.failure)
				time.Sleep(100 * time.Millisecond)
			}
			if got := connector.attempts.Load(); got != tc.want {
				t.Errorf("10 s of %v led to %d sweeps, want %d", tc.failure, got, tc.want)
			}
		})
	}
}

// countingConnector makes connections that accept any statement, and counts those that have had one.
type countingConnector struct {
	driver.Connector
	used atomic.Int32
}

func (c *countingConnector) Connect(context.Context) (driver.Conn, error) {
	return acceptingConn{onUse: sync.OnceFunc(func() { c.used.Add(1) })}, nil
}

type acceptingConn struct {
	driver.Conn
	onUse func()
}

func (c acceptingConn) ExecContext(context.Context, string, []driver.NamedValue) (driver.Result, error) {
	c.onUse()
	return driver.ResultNoRows, nil
}

func (acceptingConn) Close() error { return nil }

func TestASweepChecksEachIdleConnectionAndANewOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		connector := &countingConnector{}
		db := fillPool(t, sql.OpenDB(connector))
		defer db.Close()
		sqlstore.NewSweeper(db)(io.EOF)
		time.Sleep(time.Second)
		if got := connector.used.Load(); got != 21 {
			t.Errorf("%d connections were checked", got)
		}
	})
}
