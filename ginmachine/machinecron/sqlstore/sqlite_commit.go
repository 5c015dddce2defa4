package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"slices"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// errStale rolls back a change that another has got in before.
var errStale = errors.New("the job has changed")

// sqliteCommit is one change, within its transaction.
type sqliteCommit struct {
	write
	tx     *sql.Tx
	tables tables
	limits store.Limits
	now    int64
}

func (c sqliteCommit) exec(ctx context.Context, statement string, args ...any) error {
	_, err := c.tx.ExecContext(ctx, c.tables.in(statement), args...)
	return err
}

// mustChange is exec for a statement whose conditions the whole change depends on.
func (c sqliteCommit) mustChange(ctx context.Context, statement string, args ...any) error {
	changed, err := changesRow(ctx, c.tx, c.tables.in(statement), args...)
	if err == nil && !changed {
		return errStale
	}
	return err
}

// try makes the whole change, or none of it.
func (c sqliteCommit) try(ctx context.Context) (verdict, error) {
	if err := c.exec(ctx, `SAVEPOINT change`); err != nil {
		return stale, err
	}
	err := c.make(ctx)
	if errors.Is(err, errStale) {
		return stale, c.exec(ctx, `ROLLBACK TO change`)
	}
	return made, err
}

func (c sqliteCommit) make(ctx context.Context) error {
	steps := []func(context.Context) error{c.addJob, c.replaceLedger, c.moveFence}
	switch c.Step {
	case store.Begin:
		steps = append(steps, c.lease, c.mark, c.appendRun)
	case store.Note:
		steps = append(steps, c.recordRun)
	case store.Finish:
		steps = append(steps, c.release, c.recordRun, c.rememberKeys, c.forgetKeys)
	case store.Withdraw:
		steps = append(steps, c.release, c.recordRun, c.withdrawRun)
	}
	for _, step := range steps {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (c sqliteCommit) addJob(ctx context.Context) error {
	if c.Was != "" {
		return nil
	}
	if err := c.exec(ctx, `INSERT OR IGNORE INTO cron_jobs (job) VALUES (?)`, c.Job); err != nil {
		return err
	}
	return c.exec(ctx, `INSERT OR REPLACE INTO cron_fences (job) VALUES (?)`, c.Job)
}

func (c sqliteCommit) replaceLedger(ctx context.Context) error {
	return c.mustChange(ctx, `UPDATE cron_jobs SET ledger = ? WHERE job = ? AND ledger = ?`, c.Ledger, c.Job, c.Was)
}

func (c sqliteCommit) moveFence(ctx context.Context) error {
	if !c.MovesFence {
		return nil
	}
	err := c.mustChange(ctx, `UPDATE cron_fences SET token = ?, run_id = ?, completed_at = 0 WHERE job = ? AND (completed_at > 0) = ?`,
		c.Claim, c.RunID, c.Job, c.WasCompleted)
	if err != nil || c.Step == store.Begin {
		return err
	}
	return c.exec(ctx, `UPDATE cron_jobs SET owner = '', lease_ends = 0 WHERE job = ?`, c.Job)
}

func (c sqliteCommit) lease(ctx context.Context) error {
	return c.mustChange(ctx, `
		UPDATE cron_jobs SET owner = ?2, lease_ends = ?3 + ?4 WHERE job = ?1 AND lease_ends <= ?3 AND NOT EXISTS (
			SELECT 1 FROM json_each(?5) CROSS JOIN cron_keys ON job = ?1 AND name = value WHERE expires > ?3
		)`, c.Job, c.RunID, c.now, c.limits.Lease.Milliseconds(), toJSON(slices.Concat(c.Keys, []string{c.Began})))
}

func (c sqliteCommit) mark(ctx context.Context) error {
	return c.exec(ctx, `INSERT OR REPLACE INTO cron_keys (job, name, record, expires) VALUES (?, ?, '', ?)`, c.Job, c.Began, c.now+c.limits.Mark.Milliseconds())
}

func (c sqliteCommit) release(ctx context.Context) error {
	return c.exec(ctx, `UPDATE cron_jobs SET owner = '', lease_ends = 0 WHERE job = ? AND owner = ?`, c.Job, c.RunID)
}

func (c sqliteCommit) appendRun(ctx context.Context) error {
	var seq int64
	err := c.tx.QueryRowContext(ctx, c.tables.in(`UPDATE cron_jobs SET last_run = last_run + 1 WHERE job = ? RETURNING last_run`), c.Job).Scan(&seq)
	if err != nil {
		return err
	}
	if err := c.exec(ctx, `INSERT OR REPLACE INTO cron_runs VALUES (?, ?, ?, ?, ?)`, c.Job, seq, c.RunID, c.Record, c.Result); err != nil {
		return err
	}
	return c.exec(ctx, `DELETE FROM cron_runs WHERE job = ? AND seq <= ?`, c.Job, seq-int64(c.limits.History))
}

func (c sqliteCommit) recordRun(ctx context.Context) error {
	err := c.mustChange(ctx, `
		UPDATE cron_runs SET record = ?3, result = ?4
		WHERE job = ?1 AND seq = (SELECT seq FROM cron_runs WHERE job = ?1 AND run_id = ?2 ORDER BY seq DESC LIMIT 1)`,
		c.Job, c.RunID, c.Record, c.Result)
	if errors.Is(err, errStale) { // it has left the history
		return c.appendRun(ctx)
	}
	return err
}

func (c sqliteCommit) withdrawRun(ctx context.Context) error {
	if err := c.exec(ctx, `DELETE FROM cron_keys WHERE job = ? AND name = ?`, c.Job, c.Began); err != nil {
		return err
	}
	wasNewest, err := changesRow(ctx, c.tx, c.tables.in(`
		DELETE FROM cron_runs WHERE job = ?1 AND run_id = ?2 AND seq = (SELECT last_run FROM cron_jobs WHERE job = ?1)`), c.Job, c.RunID)
	if err != nil || !wasNewest {
		return err
	}
	return c.exec(ctx, `UPDATE cron_jobs SET last_run = last_run - 1 WHERE job = ?`, c.Job)
}

func (c sqliteCommit) rememberKeys(ctx context.Context) error {
	for _, name := range c.Keys {
		if err := c.exec(ctx, `UPDATE cron_jobs SET last_key = last_key + 1 WHERE job = ?`, c.Job); err != nil {
			return err
		}
		err := c.exec(ctx, `
			INSERT INTO cron_keys (job, name, seq, record, expires) SELECT job, ?2, last_key, ?3, ?4 + ?5 FROM cron_jobs WHERE job = ?1
			ON CONFLICT (job, name) DO UPDATE SET seq = excluded.seq, record = excluded.record, expires = excluded.expires WHERE expires <= ?4`,
			c.Job, name, c.Record, c.now, c.limits.KeyTTL.Milliseconds())
		if err != nil {
			return err
		}
	}
	return nil
}

func (c sqliteCommit) forgetKeys(ctx context.Context) error {
	if err := c.exec(ctx, `DELETE FROM cron_keys WHERE job = ? AND expires <= ?`, c.Job, c.now); err != nil {
		return err
	}
	return c.exec(ctx, `DELETE FROM cron_keys WHERE job = ?1 AND seq <= (SELECT last_key FROM cron_jobs WHERE job = ?1) - ?2`, c.Job, c.limits.Keys)
}
