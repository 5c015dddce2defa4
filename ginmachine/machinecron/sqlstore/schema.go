package sqlstore

import (
	"context"
	"database/sql"
	"fmt"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

const formatVersion = 1

// schema is format version 1. Times are milliseconds since 1970.
//
// A job's fence has the claim of its open run. It is a row of its own, which no
// renewal touches, so that a transaction of any age and isolation can write to it.
var schema = []string{
	`CREATE TABLE IF NOT EXISTS cron_format (
	version bigint NOT NULL PRIMARY KEY
)`,
	`CREATE TABLE IF NOT EXISTS cron_jobs (
	job text NOT NULL PRIMARY KEY,
	ledger text NOT NULL DEFAULT '',
	owner text NOT NULL DEFAULT '',
	lease_ends bigint NOT NULL DEFAULT 0,
	last_run bigint NOT NULL DEFAULT 0,
	last_key bigint NOT NULL DEFAULT 0
)`,
	`CREATE TABLE IF NOT EXISTS cron_fences (
	job text NOT NULL PRIMARY KEY,
	token text NOT NULL DEFAULT '',
	run_id text NOT NULL DEFAULT '',
	completed_at bigint NOT NULL DEFAULT 0
)`,
	`CREATE TABLE IF NOT EXISTS cron_runs (
	job text NOT NULL,
	seq bigint NOT NULL,
	run_id text NOT NULL,
	record text NOT NULL,
	result text NOT NULL,
	PRIMARY KEY (job, seq)
)`,
	`CREATE TABLE IF NOT EXISTS cron_keys (
	job text NOT NULL,
	name text NOT NULL,
	seq bigint,
	record text NOT NULL,
	expires bigint NOT NULL,
	PRIMARY KEY (job, name)
)`,
	`CREATE INDEX IF NOT EXISTS cron_keys_by_expiry ON cron_keys (job, expires)`,
	`CREATE INDEX IF NOT EXISTS cron_keys_by_seq ON cron_keys (job, seq)`,
	`INSERT INTO cron_format (version) SELECT 1 WHERE NOT EXISTS (SELECT 1 FROM cron_format)`,
}

// setUp creates the tables if they are missing, and checks their version.
func (b *backend) setUp(ctx context.Context) error {
	if err := b.tables.check(); err != nil {
		return err
	}
	var version int64
	read := func() error {
		return b.db.QueryRowContext(ctx, b.tables.in(`SELECT max(version) FROM cron_format`)).Scan(&version)
	}
	if read() != nil {
		if err := b.db.PingContext(ctx); err != nil {
			return err
		}
		if err := b.dialect.create(ctx); err != nil {
			return fmt.Errorf("the tables cannot be read or created: for a role that may not create them, run the statements from sqlstore.DDL or the command ddl: %w", err)
		}
		if err := read(); err != nil {
			return err
		}
	}
	if err := checkVersion(version); err != nil {
		return err
	}
	return b.dialect.prepare(ctx)
}

func checkVersion(version int64) error {
	if version != formatVersion {
		return fmt.Errorf("%w: its tables have format version %d, and this build knows only version %d", store.ErrUnusable, version, formatVersion)
	}
	return nil
}

func createTables(ctx context.Context, tx *sql.Tx, t tables) error {
	for _, statement := range schema {
		if _, err := tx.ExecContext(ctx, t.in(statement)); err != nil {
			return err
		}
	}
	return nil
}
