package sqlstore

import (
	"context"
	"database/sql"
	_ "embed"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// Each step is one statement, so it takes one round trip, and a replica that
// freezes holds no lock of the store's.
var (
	//go:embed postgres_load.sql
	postgresLoad string
	//go:embed postgres_commit.sql
	postgresCommit string
)

const postgresNow = `(extract(epoch FROM statement_timestamp()) * 1000)::bigint`

type postgres struct {
	db     *sql.DB
	tables tables
	limits store.Limits
	// strict is set where the default isolation is above READ COMMITTED, at
	// which the statements of different jobs would abort each other.
	strict atomic.Bool
}

func newPostgres(db *sql.DB, t tables, limits store.Limits) *backend {
	return newBackend(db, &postgres{db: db, tables: t, limits: limits}, t)
}

func (p *postgres) sql(statement string) string {
	return strings.ReplaceAll(p.tables.in(statement), "{now}", postgresNow)
}

var readCommitted = &sql.TxOptions{Isolation: sql.LevelReadCommitted}

// run makes a statement at READ COMMITTED.
func (p *postgres) run(ctx context.Context, do func(querier) error) error {
	if !p.strict.Load() {
		return do(p.db)
	}
	return inTransaction(ctx, p.db, readCommitted, func(tx *sql.Tx) error { return do(tx) })
}

func (p *postgres) create(ctx context.Context) error {
	return inTransaction(ctx, p.db, readCommitted, func(tx *sql.Tx) error {
		// IF NOT EXISTS alone fails when two replicas start together.
		if _, err := tx.ExecContext(ctx, p.sql(`SELECT pg_advisory_xact_lock(hashtext('cron_format'))`)); err != nil {
			return err
		}
		return createTables(ctx, tx, p.tables)
	})
}

func (p *postgres) prepare(ctx context.Context) error {
	var strict bool
	err := p.db.QueryRowContext(ctx, `SELECT current_setting('transaction_isolation') <> 'read committed'`).Scan(&strict)
	if err == nil {
		p.strict.Store(strict)
	}
	return err
}

func (p *postgres) load(ctx context.Context, jobs, names string) (rows []loadedRow, err error) {
	err = p.run(ctx, func(q querier) error {
		rows, err = queryRows(ctx, q, p.sql(postgresLoad), jobs, names)
		return err
	})
	return rows, err
}

func (p *postgres) commit(ctx context.Context, writes []write) ([]verdict, error) {
	verdicts := make([]verdict, len(writes))
	return verdicts, p.run(ctx, func(q querier) error {
		if err := p.addNewJobs(ctx, q, writes); err != nil {
			return err
		}
		l := p.limits
		rows, err := q.QueryContext(ctx, p.sql(postgresCommit), toJSON(writes),
			l.Lease.Milliseconds(), l.Mark.Milliseconds(), l.KeyTTL.Milliseconds(), l.History, l.Keys)
		if err != nil {
			return err
		}
		defer rows.Close()
		for rows.Next() {
			var job string
			var passedFence bool
			if err := rows.Scan(&job, &passedFence); err != nil {
				return err
			}
			i := slices.IndexFunc(writes, func(w write) bool { return w.Job == job })
			verdicts[i] = held
			if passedFence {
				verdicts[i] = made
			}
		}
		return rows.Err()
	})
}

func (p *postgres) addNewJobs(ctx context.Context, q querier, writes []write) error {
	var jobs []string
	for _, w := range writes {
		if w.Was == "" {
			jobs = append(jobs, w.Job)
		}
	}
	if len(jobs) == 0 {
		return nil
	}
	_, err := q.ExecContext(ctx, p.sql(`
		WITH added AS (
			INSERT INTO cron_jobs (job) SELECT json_array_elements_text($1::text::json) ORDER BY 1 ON CONFLICT DO NOTHING RETURNING job
		)
		INSERT INTO cron_fences (job) SELECT job FROM added
		ON CONFLICT (job) DO UPDATE SET token = '', run_id = '', completed_at = 0`), toJSON(jobs))
	return err
}

func (p *postgres) renew(ctx context.Context, job, runID string) error {
	return p.run(ctx, func(q querier) error {
		renewed, err := changesRow(ctx, q, p.sql(`
			UPDATE cron_jobs SET lease_ends = {now} + $3::bigint WHERE job = $1 AND owner = $2 AND lease_ends > {now}`),
			job, runID, p.limits.Lease.Milliseconds())
		if err == nil && !renewed {
			return store.ErrLeaseLost
		}
		return err
	})
}

func (p *postgres) probe(ctx context.Context) (version int64, err error) {
	// A commit for no job changes nothing, but needs each privilege that one does.
	if _, err := p.commit(ctx, nil); err != nil {
		return 0, err
	}
	err = p.run(ctx, func(q querier) error {
		return q.QueryRowContext(ctx, p.sql(`
			WITH touched AS (UPDATE cron_format SET version = version RETURNING version) SELECT max(version) FROM touched`)).Scan(&version)
	})
	return version, err
}

// completion reads no table: at SERIALIZABLE, that would make the transactions of
// different jobs abort each other. SQL cannot raise an error, so a cast does.
func (*postgres) completion() string {
	return `INSERT INTO cron_fences AS fence (job, completed_at) VALUES ('{job}', ` + postgresNow + `)
		ON CONFLICT (job) DO UPDATE SET completed_at = excluded.completed_at
		RETURNING CAST(CASE WHEN fence.token = '{token}' THEN '1' ELSE 'the run has lost its lease' END AS integer)`
}

func (*postgres) warnings(context.Context) []string { return nil }
