package sqlstore_test

import (
	"context"
	"database/sql"
	"log"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
)

// The unique key makes it harmless to run a night again.
const createInvoices = `CREATE TABLE invoices (
	customer bigint NOT NULL,
	night date NOT NULL,
	UNIQUE (customer, night)
)`

func bill(db *sql.DB) func(context.Context, machinecron.Run) (any, error) {
	return func(ctx context.Context, run machinecron.Run) (any, error) {
		tx, err := db.BeginTx(ctx, nil)
		if err != nil {
			return nil, err
		}
		defer func() { _ = tx.Rollback() }()
		_, err = tx.ExecContext(ctx, `
			INSERT INTO invoices (customer, night) SELECT id, $1 FROM customers WHERE active
			ON CONFLICT (customer, night) DO NOTHING`, run.Tick.Format(time.DateOnly))
		if err != nil {
			return nil, err
		}
		if err := sqlstore.Complete(ctx, tx.ExecContext); err != nil {
			return nil, err
		}
		return nil, tx.Commit()
	}
}

func ExampleComplete() {
	const url = "postgres://billing@127.0.0.1/billing"
	db, err := sql.Open("pgx", url) // the service's own pool
	if err != nil {
		log.Panic(err)
	}
	defer db.Close()

	forStore, err := sql.Open("pgx", url) // with no limit, so that no job can starve it
	if err != nil {
		log.Panic(err)
	}
	defer forStore.Close()
	forStore.SetMaxIdleConns(8)
	server, err := machinecron.NewServer(context.Background(), machinecron.Config{
		Store: sqlstore.Postgres(forStore),
		Jobs:  []machinecron.Job{{Name: "invoices", Schedule: "30 2 * * *", RequireTick: true, Run: bill(db)}},
	})
	log.Print(server.Ready(context.Background()), err)
}
