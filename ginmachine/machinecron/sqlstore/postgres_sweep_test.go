package sqlstore_test

import (
	"context"
	"database/sql"
	"testing"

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
