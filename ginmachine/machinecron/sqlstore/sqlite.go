package sqlstore

import (
	"cmp"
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
	db         *sql.DB
	tables     tables
	statements sqliteStatements
	limits     store.Limits
	writer     *semaphore.Weighted // so that the store's own writes do not poll for SQLite's lock

	// blocked has, by job, the run whose last renewal could not be written.
	blocked sync.Map
}

func newSQLite(db *sql.DB, t tables, limits store.Limits) *backend {
	return newBackend(db, &sqlite{db: db, tables: t, statements: newSQLiteStatements(t), limits: limits, writer: semaphore.NewWeighted(1)}, t, limits)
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

func (s *sqlite) columns(ctx context.Context) (columns map[string][]string, err error) {
	err = whenFree(ctx, func() error {
		columns, err = queryColumns(ctx, s.db, `SELECT asked.value, found.name FROM json_each(?) AS asked, pragma_table_info(asked.value) AS found`, toJSON(s.tables.names()))
		return err
	})
	return columns, err
}

func (s *sqlite) version(ctx context.Context) (version int64, err error) {
	err = whenFree(ctx, func() error { return s.db.QueryRowContext(ctx, s.statements.version).Scan(&version) })
	return version, err
}

func (s *sqlite) create(ctx context.Context) error {
	return s.write(ctx, func(tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, s.tables.in(ddl+restoreFences))
		return err
	})
}

func (*sqlite) mend(error) {}

func (s *sqlite) load(ctx context.Context, jobs, names string) (rows []loadedRow, err error) {
	err = whenFree(ctx, func() error {
		rows, err = queryRows(ctx, s.db, s.statements.load, jobs, names, nowMillis())
		return err
	})
	return rows, err
}

func (s *sqlite) commit(ctx context.Context, writes []write) ([]verdict, error) {
	verdicts := make([]verdict, len(writes))
	return verdicts, s.write(ctx, func(tx *sql.Tx) (err error) {
		for i, w := range writes {
			verdicts[i], err = sqliteCommit{write: w, tx: tx, statements: &s.statements, limits: s.limits, now: nowMillis()}.try(ctx)
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *sqlite) prune(ctx context.Context, jobs []string) error {
	return s.write(ctx, func(tx *sql.Tx) error {
		for _, job := range jobs {
			_, runsErr := tx.ExecContext(ctx, s.statements.oldRuns, job, s.limits.History)
			_, expiredErr := tx.ExecContext(ctx, s.statements.expiredKeys, job, nowMillis())
			_, surplusErr := tx.ExecContext(ctx, s.statements.surplusKeys, job, s.limits.Keys)
			if err := cmp.Or(runsErr, expiredErr, surplusErr); err != nil {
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
	if s.db.QueryRowContext(ctx, s.statements.owner, job).Scan(&owner) != nil {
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
	return store.WithTimeout(ctx, "the database", func(ctx context.Context) (renewed bool, err error) {
		err = s.write(ctx, func(tx *sql.Tx) error {
			renewed, err = changesRow(ctx, tx, s.statements.renew, job, runID, nowMillis(), s.limits.Lease.Milliseconds(), evenIfLapsed)
			return err
		})
		return renewed, err
	})
}

func (s *sqlite) probe(ctx context.Context) (version int64, err error) {
	err = s.write(ctx, func(tx *sql.Tx) error {
		if _, err := tx.ExecContext(ctx, s.statements.touchFormat); err != nil {
			return err
		}
		return tx.QueryRowContext(ctx, s.statements.version).Scan(&version)
	})
	return version, err
}

func (s *sqlite) complete(ctx context.Context, c store.Completion) error {
	var inSameTransaction bool
	if c.Repeated {
		// With the write lock taken, a completion that others cannot see is this transaction's own.
		if err := c.Exec(ctx, s.statements.touchFormat); err != nil {
			return err
		}
		committed, err := store.WithTimeout(ctx, "the database", func(ctx context.Context) (committed bool, err error) {
			err = s.db.QueryRowContext(ctx, s.statements.isCompleted, c.Job).Scan(&committed)
			return committed, err
		})
		inSameTransaction = err == nil && !committed
	}
	fill := strings.NewReplacer("{again}", strconv.FormatBool(inSameTransaction), "{now}", strconv.FormatInt(nowMillis(), 10))
	err := c.Exec(ctx, filled(fill.Replace(s.statements.complete), c))
	if err != nil && strings.Contains(err.Error(), "NOT NULL constraint failed") {
		return errFenced
	}
	return err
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
