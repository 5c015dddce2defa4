package sqlstore_test

import (
	"context"
	"database/sql"
	"errors"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// provider is a payment service that honours idempotency keys. Its first reply is lost.
type provider struct{ calls map[string]int }

func (p provider) charge(_ context.Context, key string) error {
	p.calls[key]++
	if p.calls[key] == 1 {
		return errLater
	}
	return nil
}

func chargeFirst(ctx context.Context, tx *sql.Tx, payments provider, key string) error {
	if err := payments.charge(ctx, key); err != nil {
		return err
	}
	if err := sqlstore.Complete(ctx, tx.ExecContext); err != nil {
		return err
	}
	return tx.Commit()
}

func queueCharge(ctx context.Context, tx *sql.Tx, _ provider, key string) error {
	if _, err := tx.ExecContext(ctx, `INSERT INTO outbox (charge) VALUES ($1) ON CONFLICT DO NOTHING`, key); err != nil {
		return err
	}
	if err := sqlstore.Complete(ctx, tx.ExecContext); err != nil {
		return err
	}
	return tx.Commit()
}

func sendOne(ctx context.Context, db *sql.DB, payments provider) error {
	var key string
	if err := db.QueryRowContext(ctx, `SELECT charge FROM outbox WHERE NOT sent`).Scan(&key); err != nil {
		return err
	}
	if err := payments.charge(ctx, key); err != nil {
		return err
	}
	_, err := db.ExecContext(ctx, `UPDATE outbox SET sent = true WHERE charge = $1`, key)
	return err
}

func TestInBothSafeOrdersAChargeThatFailsIsRetriedUnderOneKey(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		mustExec(t, d.DB, `CREATE TABLE outbox (charge text PRIMARY KEY, sent boolean DEFAULT false)`)
		payments := provider{map[string]int{}}
		orders := map[string]func(context.Context, *sql.Tx, provider, string) error{"first": chargeFirst, "queued": queueCharge}
		a := newAPI(t, d.store(), func(ctx context.Context, run machinecron.Run) (any, error) {
			if run.Job == "send" {
				return nil, sendOne(ctx, d.DB, payments)
			}
			tx, err := d.BeginTx(ctx, nil)
			return nil, errors.Join(err, orders[run.Job](ctx, tx, payments, run.Job+"@"+run.Tick.Format(time.RFC3339)))
		}, "first", "queued", "send")
		const tick = "@2026-01-01T00:00:00Z"
		rig.WantText(t, a.ask("POST /cron/queued", "queued"+tick), "Success")
		for _, job := range []string{"first", "send"} {
			rig.WantText(t, a.ask("POST /cron/"+job, job+tick), "Internal Server Error")
			rig.WantText(t, a.ask("POST /cron/"+job, job+tick), "Success")
		}
		if len(payments.calls) != 2 || payments.calls["first"+tick] != 2 || payments.calls["queued"+tick] != 2 {
			t.Errorf("got %v", payments.calls)
		}
		wantRows(t, d.DB, "outbox WHERE NOT sent", 0)
	})
}
