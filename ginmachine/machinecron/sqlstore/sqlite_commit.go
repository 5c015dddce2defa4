package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"slices"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// errStale means that something a change depends on has changed, so it must be rolled back.
var errStale = errors.New("the job has changed")

// sqliteCommit makes one write of a batch, inside the batch's transaction.
type sqliteCommit struct {
	write
	tx         *sql.Tx
	statements *sqliteStatements
	limits     store.Limits
	now        int64
}

func (c sqliteCommit) exec(ctx context.Context, statement string, args ...any) error {
	_, err := c.tx.ExecContext(ctx, statement, args...)
	return err
}

// mustChange runs a statement, and returns errStale if it has changed no row.
func (c sqliteCommit) mustChange(ctx context.Context, statement string, args ...any) error {
	changed, err := changesRow(ctx, c.tx, statement, args...)
	if err == nil && !changed {
		return errStale
	}
	return err
}

// try makes the whole change, or none of it.
func (c sqliteCommit) try(ctx context.Context) (writeResult, error) {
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
		steps = append(steps, c.lease, c.rememberRunID, c.appendRun)
	case store.Note:
		steps = append(steps, c.recordRun)
	case store.Finish:
		steps = append(steps, c.release, c.recordRun, c.rememberKeys)
	case store.Undo:
		steps = append(steps, c.release, c.recordRun, c.undoRun)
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
	if err := c.exec(ctx, c.statements.addJob, c.Job); err != nil {
		return err
	}
	return c.exec(ctx, c.statements.resetFence, c.Job)
}

func (c sqliteCommit) replaceLedger(ctx context.Context) error {
	return c.mustChange(ctx, c.statements.replaceLedger, c.Ledger, c.Job, c.Was)
}

func (c sqliteCommit) moveFence(ctx context.Context) error {
	if !c.MovesFence {
		return nil
	}
	err := c.mustChange(ctx, c.statements.moveFence, c.Token, c.RunID, c.Job, c.WasCompleted)
	if err != nil || c.Step == store.Begin {
		return err
	}
	// A write with no step closes the run as abandoned. That is stale if the run
	// has renewed its lease since it was found expired.
	evenIfLeased := c.Step != ""
	return c.mustChange(ctx, c.statements.freeLock, c.Job, evenIfLeased, c.now)
}

func (c sqliteCommit) lease(ctx context.Context) error {
	return c.mustChange(ctx, c.statements.lease, c.Job, c.RunID, c.now, c.limits.Lease.Milliseconds(), toJSON(slices.Concat(c.Keys, []string{c.Began})))
}

func (c sqliteCommit) rememberRunID(ctx context.Context) error {
	return c.exec(ctx, c.statements.addRunID, c.Job, c.Began, c.now+c.limits.RunIDTTL.Milliseconds())
}

func (c sqliteCommit) release(ctx context.Context) error {
	return c.exec(ctx, c.statements.release, c.Job, c.RunID)
}

func (c sqliteCommit) appendRun(ctx context.Context) error {
	if err := c.exec(ctx, c.statements.nextRun, c.Job); err != nil {
		return err
	}
	return c.exec(ctx, c.statements.appendRun, c.Job, c.RunID, c.Record, c.Result)
}

func (c sqliteCommit) recordRun(ctx context.Context) error {
	err := c.mustChange(ctx, c.statements.updateRun, c.Job, c.RunID, c.Record, c.Result)
	if errors.Is(err, errStale) { // its record has been pruned
		return c.appendRun(ctx)
	}
	return err
}

func (c sqliteCommit) undoRun(ctx context.Context) error {
	if err := c.exec(ctx, c.statements.eraseRunID, c.Job, c.Began); err != nil {
		return err
	}
	wasNewest, err := changesRow(ctx, c.tx, c.statements.eraseRun, c.Job, c.RunID)
	if err != nil {
		return err
	}
	if !wasNewest {
		return nil
	}
	return c.exec(ctx, c.statements.previousRun, c.Job)
}

func (c sqliteCommit) rememberKeys(ctx context.Context) error {
	for _, name := range c.Keys {
		if err := c.exec(ctx, c.statements.nextKey, c.Job); err != nil {
			return err
		}
		err := c.exec(ctx, c.statements.addKey, c.Job, name, c.Record, c.now, c.limits.KeyTTL.Milliseconds())
		if err != nil {
			return err
		}
	}
	return nil
}
