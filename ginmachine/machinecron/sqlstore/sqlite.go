package sqlstore

import (
	"context"
	"database/sql"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
)

const retryBusy = 10 * time.Millisecond

// sqlite goes by the host's clock, which is the database's.
type sqlite struct {
	db     *sql.DB
	tables tables
	limits store.Limits
	writer *semaphore.Weighted // so that the store's own writes do not poll for SQLite's lock

	// blocked has, by job, the run whose last renewal could not be written.
	blocked sync.Map
}

func newSQLite(db *sql.DB, t tables, limits store.Limits) *backend {
	return newBackend(db, &sqlite{db: db, tables: t, limits: limits, writer: semaphore.NewWeighted(1)}, t)
}

func nowMillis() int64 { return time.Now().UnixMilli() }

// isBusy goes by SQLite's own words, since its drivers share no type of error.
func isBusy(err error) bool { return err != nil && strings.Contains(err.Error(), "database is locked") }

// whenFree repeats a call while another connection has the lock.
func whenFree(ctx context.Context, call func() error) error {
	err := call()
	for isBusy(err) && wait.Sleep(ctx, retryBusy) {
		err = call()
	}
	return err
}

// write runs a transaction, whose first statement must write, so that it takes the lock before it reads.
func (s *sqlite) write(ctx context.Context, do func(*sql.Tx) error) error {
	if err := s.writer.Acquire(ctx, 1); err != nil {
		return err
	}
	defer s.writer.Release(1)
	return whenFree(ctx, func() error { return inTransaction(ctx, s.db, nil, do) })
}

func (s *sqlite) create(ctx context.Context) error {
	return s.write(ctx, func(tx *sql.Tx) error { return createTables(ctx, tx, s.tables) })
}

func (*sqlite) prepare(context.Context) error { return nil }

// CROSS JOIN keeps the order of the tables as it is written.
const sqliteLoad = `
	WITH asked AS (
		SELECT value ->> 'n' AS n, value ->> 'job' AS job, value ->> 'history' AS history, value ->> 'results' AS results FROM json_each(?1)
	)
	SELECT n, 'job', 0, CASE WHEN lease_ends > ?3 THEN owner ELSE '' END, ledger
	FROM asked CROSS JOIN cron_jobs USING (job)
	UNION ALL
	SELECT n, 'completed', completed_at, '', record
	FROM asked CROSS JOIN cron_fences USING (job) CROSS JOIN cron_runs USING (job, run_id) WHERE completed_at > 0
	UNION ALL
	SELECT n, 'run', seq, CASE WHEN results THEN result ELSE '' END, record
	FROM asked CROSS JOIN cron_jobs USING (job) CROSS JOIN cron_runs USING (job) WHERE seq > last_run - history
	UNION ALL
	SELECT value ->> 'n', 'key', 0, name, record
	FROM json_each(?2) CROSS JOIN cron_keys ON job = value ->> 'job' AND name = value ->> 'name' WHERE expires > ?3
	ORDER BY 3 DESC`

func (s *sqlite) load(ctx context.Context, jobs, names string) (rows []loadedRow, err error) {
	err = whenFree(ctx, func() error {
		rows, err = queryRows(ctx, s.db, s.tables.in(sqliteLoad), jobs, names, nowMillis())
		return err
	})
	return rows, err
}

func (s *sqlite) commit(ctx context.Context, writes []write) ([]verdict, error) {
	verdicts := make([]verdict, len(writes))
	return verdicts, s.write(ctx, func(tx *sql.Tx) (err error) {
		for i, w := range writes {
			verdicts[i], err = sqliteCommit{write: w, tx: tx, tables: s.tables, limits: s.limits, now: nowMillis()}.try(ctx)
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// renew keeps a lease alive through a long write, which may be the job's own.
// While that goes on nobody can take the job over, so a lease that lapses in the
// meantime is still good, unless the store shows that another has.
func (s *sqlite) renew(ctx context.Context, job, runID string) error {
	wasBlocked := s.blocked.CompareAndDelete(job, runID)
	renewed, err := s.extendLease(ctx, job, runID, wasBlocked)
	if err == nil && renewed {
		return nil
	}
	if err == nil {
		return store.ErrLeaseLost
	}
	s.blocked.Store(job, runID)
	var owner string
	if s.db.QueryRowContext(ctx, s.tables.in(`SELECT owner FROM cron_jobs WHERE job = ?`), job).Scan(&owner) != nil {
		return err
	}
	if owner != runID {
		return store.ErrLeaseLost
	}
	return store.ErrHeld
}

func (s *sqlite) extendLease(ctx context.Context, job, runID string, evenIfLapsed bool) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, store.Timeout/2) // the rest is for renew's read
	defer cancel()
	return store.Promptly(ctx, "the database", func(ctx context.Context) (renewed bool, err error) {
		err = s.write(ctx, func(tx *sql.Tx) error {
			renewed, err = changesRow(ctx, tx, s.tables.in(`
				UPDATE cron_jobs SET lease_ends = ?3 + ?4 WHERE job = ?1 AND owner = ?2 AND (lease_ends > ?3 OR ?5)`),
				job, runID, nowMillis(), s.limits.Lease.Milliseconds(), evenIfLapsed)
			return err
		})
		return renewed, err
	})
}

func (s *sqlite) probe(ctx context.Context) (version int64, err error) {
	err = s.write(ctx, func(tx *sql.Tx) error {
		if _, err := tx.ExecContext(ctx, s.tables.in(`UPDATE cron_format SET version = version`)); err != nil {
			return err
		}
		return tx.QueryRowContext(ctx, s.tables.in(`SELECT max(version) FROM cron_format`)).Scan(&version)
	})
	return version, err
}

// completion writes a NULL, which fails, unless the fence has the token. OR
// ROLLBACK then ends the transaction, as an error does on PostgreSQL.
func (*sqlite) completion() string {
	return `INSERT OR ROLLBACK INTO cron_fences (job, completed_at)
		VALUES ((SELECT job FROM cron_fences WHERE job = '{job}' AND token = '{token}'), ` + strconv.FormatInt(nowMillis(), 10) + `)
		ON CONFLICT (job) DO UPDATE SET completed_at = excluded.completed_at`
}

func (s *sqlite) warnings(ctx context.Context) (warnings []string) {
	var mode string
	if s.db.QueryRowContext(ctx, `PRAGMA journal_mode`).Scan(&mode) == nil && mode != "wal" {
		warnings = append(warnings, "SQLite's journal_mode is "+mode+", so a job that writes for long can be cancelled for its own lease: use a file, with PRAGMA journal_mode=WAL")
	}
	var patience int64
	if s.db.QueryRowContext(ctx, `PRAGMA busy_timeout`).Scan(&patience) == nil && patience == 0 {
		warnings = append(warnings, "SQLite has no busy_timeout, so a job's write fails if it meets one of the store's: set PRAGMA busy_timeout=5000 on each connection")
	}
	return warnings
}
