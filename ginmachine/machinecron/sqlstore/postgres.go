package sqlstore

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

var (
	errStandby   = errors.New("the server is a standby, and jobs need the primary")
	errRowLocked = errors.New("another transaction has locked the job's row")
	errNoSchema  = fmt.Errorf("%w: the search_path has no schema that exists, and that the role may use: "+
		"create the schema, or correct search_path in CRON_STORE_URL or on the role", store.ErrUnusable)
)

// postgres is the dialect for PostgreSQL. Its times come from the server's clock.
type postgres struct {
	db      *sql.DB
	tables  tables
	limits  store.Limits
	sweeper *sweeper

	statements    atomic.Pointer[postgresStatements]
	schemaIsFixed atomic.Bool // set once the tables are found; a later search_path then changes nothing
	// strictDefault is set if the server's default isolation is above READ COMMITTED.
	// At such a level, the store's statements for different jobs would abort each other.
	strictDefault atomic.Bool
}

// postgresBackend is a backend that is also a store.Clock.
type postgresBackend struct {
	*backend
	clockReads store.Batcher[struct{}, time.Time]
}

func newPostgres(db *sql.DB, t tables, limits store.Limits) *postgresBackend {
	p := &postgres{db: db, tables: t, limits: limits, sweeper: newSweeper(db)}
	b := &postgresBackend{backend: newBackend(db, p, t, limits, store.MaxBatch)}
	b.clockReads = store.Batcher[struct{}, time.Time]{Server: serverName, Send: b.readClock}
	return b
}

func (b *postgresBackend) Now(ctx context.Context) (time.Time, error) {
	return b.clockReads.Do(ctx, struct{}{})
}

func (b *postgresBackend) readClock(calls []struct{}) ([]time.Time, error) {
	return withTables(context.Background(), b.backend, func(ctx context.Context) ([]time.Time, error) {
		var millis int64
		err := b.db.QueryRowContext(ctx, `SELECT `+postgresNow).Scan(&millis)
		return slices.Repeat([]time.Time{time.UnixMilli(millis)}, len(calls)), err
	})
}

// atReadCommitted lets do run statements at READ COMMITTED. It opens a transaction
// only if that is not the default, since a transaction costs more round trips.
func (p *postgres) atReadCommitted(ctx context.Context, do func(querier, *postgresStatements) error) error {
	if !p.strictDefault.Load() {
		return do(p.db, p.statements.Load())
	}
	return inTransaction(ctx, p.db, &sql.TxOptions{Isolation: sql.LevelReadCommitted}, func(tx *sql.Tx) error {
		// Without this, a replica that freezes before its COMMIT would keep its locks.
		if _, err := tx.ExecContext(ctx, `SET LOCAL idle_in_transaction_session_timeout = '2s'`); err != nil {
			return err
		}
		return do(tx, p.statements.Load())
	})
}

// columns also finds the tables' schema and the default isolation, which all other statements depend on.
func (p *postgres) columns(ctx context.Context) (map[string][]string, error) {
	var schema sql.NullString
	var strictDefault bool
	err := p.db.QueryRowContext(ctx, `
		SELECT coalesce((SELECT relnamespace::regnamespace::text FROM pg_class WHERE oid = to_regclass($1::text)), quote_ident(current_schema())),
			current_setting('transaction_isolation') <> 'read committed'`, p.tables.prefixed("cron_format")).Scan(&schema, &strictDefault)
	if err != nil {
		return nil, err
	}
	p.strictDefault.Store(strictDefault)
	if !p.schemaIsFixed.Load() {
		if !schema.Valid {
			return nil, errNoSchema
		}
		p.statements.Store(newPostgresStatements(schema.String, p.tables))
	}
	s := p.statements.Load()
	return queryColumns(ctx, p.db, s.columns, toJSON(p.tables.names()), s.schema)
}

func (p *postgres) version(ctx context.Context) (version int64, err error) {
	err = p.db.QueryRowContext(ctx, p.statements.Load().version).Scan(&version)
	if err == nil {
		p.schemaIsFixed.Store(true)
	}
	return version, err
}

// create sends all statements in one text, which PostgreSQL runs as one transaction.
// It takes an advisory lock, since IF NOT EXISTS fails when two replicas run it at once.
func (p *postgres) create(ctx context.Context) error {
	_, err := p.db.ExecContext(ctx, `SET TRANSACTION ISOLATION LEVEL READ COMMITTED; SET LOCAL search_path = `+p.statements.Load().schema+`;`+
		p.tables.prefixed(`SELECT pg_advisory_xact_lock(hashtext('cron_format'));`+ddl+restoreFences))
	return err
}

func (p *postgres) load(ctx context.Context, jobs, names string) (rows []loadedRow, err error) {
	err = p.atReadCommitted(ctx, func(q querier, s *postgresStatements) error {
		rows, err = queryAll(ctx, q, (*loadedRow).columns, s.load, jobs, names)
		return err
	})
	if slices.ContainsFunc(rows, func(r loadedRow) bool { return r.part == "standby" }) {
		return nil, errStandby // its rows may be out of date
	}
	return rows, err
}

func (p *postgres) commit(ctx context.Context, writes []write) ([]writeResult, error) {
	type row struct {
		job    string
		result writeResult
	}
	var rows []row
	err := p.atReadCommitted(ctx, func(q querier, s *postgresStatements) (err error) {
		if jobs := newJobs(writes); len(jobs) > 0 {
			if _, err := q.ExecContext(ctx, s.addJobs, toJSON(jobs)); err != nil {
				return err
			}
		}
		rows, err = queryAll(ctx, q, func(r *row) []any { return []any{&r.job, &r.result} },
			s.commit, toJSON(writes), p.limits.Lease.Milliseconds(), p.limits.RunIDTTL.Milliseconds(), p.limits.KeyTTL.Milliseconds())
		return err
	})
	byJob := map[string]writeResult{}
	for _, r := range rows {
		byJob[r.job] = r.result
	}
	results := make([]writeResult, len(writes))
	for i, w := range writes {
		results[i] = cmp.Or(byJob[w.Job], rowLocked) // the statement skips a row that is locked
	}
	return results, err
}

// newJobs returns the jobs that had no ledger when they were loaded, and so may have no rows yet.
func newJobs(writes []write) (jobs []string) {
	for _, w := range writes {
		if w.Was == "" {
			jobs = append(jobs, w.Job)
		}
	}
	return jobs
}

func (p *postgres) prune(ctx context.Context, jobs []string) error {
	return p.atReadCommitted(ctx, func(q querier, s *postgresStatements) error {
		_, err := q.ExecContext(ctx, s.prune, toJSON(jobs), p.limits.History, p.limits.Keys)
		return err
	})
}

func (p *postgres) renew(ctx context.Context, leases []store.Lease) (map[store.Lease]error, error) {
	type row struct {
		store.Lease
		renewed bool
	}
	var rows []row
	err := p.atReadCommitted(ctx, func(q querier, s *postgresStatements) (err error) {
		rows, err = queryAll(ctx, q, func(r *row) []any { return []any{&r.Job, &r.RunID, &r.renewed} },
			s.renew, toJSON(leases), p.limits.Lease.Milliseconds())
		return err
	})
	results := map[store.Lease]error{}
	for _, r := range rows {
		if r.renewed {
			results[r.Lease] = nil
		} else {
			results[r.Lease] = errRowLocked
		}
	}
	return results, err
}

func (p *postgres) probe(ctx context.Context) error {
	// A commit of no writes changes nothing, but needs every privilege that a real one does.
	if _, err := p.commit(ctx, nil); err != nil {
		return err
	}
	return p.atReadCommitted(ctx, func(q querier, s *postgresStatements) error {
		_, err := q.ExecContext(ctx, s.probe) // statements that are sent together are one transaction
		return err
	})
}

func (p *postgres) complete(ctx context.Context, c store.Completion) error {
	err := c.Exec(ctx, fillInRun(p.statements.Load().complete, c))
	const failedCast, noPrivilege = "22P02", "42501"
	switch sqlState(err) {
	case failedCast: // which is how the statement refuses
		return fmt.Errorf("%w: %w", errFenced, err)
	case noPrivilege:
		return fmt.Errorf("the transaction's role needs SELECT, INSERT and UPDATE on %s: %w", p.tables.prefixed("cron_fences"), err)
	}
	return err
}

// sqlState returns the code of a server's error, as both pgx and lib/pq give it, or "".
func sqlState(err error) string {
	var refusal interface{ SQLState() string }
	if errors.As(err, &refusal) {
		return refusal.SQLState()
	}
	return ""
}

func (p *postgres) afterFailure(cause error) { p.sweeper.after(cause) }

func (*postgres) warnings(context.Context) []string { return nil }
