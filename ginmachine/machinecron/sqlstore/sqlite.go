package sqlstore

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
)

const (
	retryBusy = 10 * time.Millisecond
	// sqliteMaxWrites keeps a transaction short, since it blocks every other writer.
	sqliteMaxWrites = 200
	// clockSlack is how much further ahead than its length a lease may end and still count.
	clockSlack = 15 * time.Second
)

// sqlite is the dialect for SQLite. Its times come from the host's clock.
//
// That clock can be set, so a lease's end is only a hint. A run may renew a lease
// that has expired, until another write takes the lock from it. And a lease that
// ends too far ahead was written before the clock was set back, so it counts as expired.
type sqlite struct {
	db         *sql.DB
	tables     tables
	statements sqliteStatements
	limits     store.Limits
	writer     *semaphore.Weighted // queues the store's own writes, which would otherwise poll for SQLite's lock

	// preparedLoad is kept because SQLite takes longer to parse that statement than to run it.
	preparedLoad atomic.Pointer[sql.Stmt]
}

// sqliteBackend is a backend that checks at start that its file can be written.
type sqliteBackend struct{ *backend }

func newSQLite(db *sql.DB, t tables, limits store.Limits) sqliteBackend {
	s := &sqlite{db: db, tables: t, statements: newSQLiteStatements(t, limits), limits: limits, writer: semaphore.NewWeighted(1)}
	return sqliteBackend{newBackend(db, s, t, limits, sqliteMaxWrites)}
}

// Start also tries a write. SQLite opens a file that it may not write as read-only,
// with no error, and the connection stays so after the file's owner has changed.
func (b sqliteBackend) Start(ctx context.Context) error {
	if err := b.backend.Start(ctx); err != nil {
		return err
	}
	if err := b.Ready(ctx, nil); errors.Is(err, store.ErrUnusable) {
		return err
	}
	return nil // any other failure may pass, such as another process's long write
}

func nowMillis() int64 { return time.Now().UnixMilli() }

// mentions reports whether an error has that text. SQLite's drivers share no
// type of error, but all pass on SQLite's own message.
func mentions(err error, text string) bool { return err != nil && strings.Contains(err.Error(), text) }

// retryWhileLocked repeats a call while another connection has the lock.
func retryWhileLocked(ctx context.Context, call func() error) error {
	err := call()
	for mentions(err, "database is locked") && wait.Sleep(ctx, retryBusy) {
		err = call()
	}
	return err
}

// write runs do in a transaction. Its first statement must write: a transaction that
// reads first fails, without waiting, if another connection writes before it does.
func (s *sqlite) write(ctx context.Context, do func(*sql.Tx) error) error {
	if err := s.writer.Acquire(ctx, 1); err != nil {
		return err
	}
	defer s.writer.Release(1)
	err := retryWhileLocked(ctx, func() error { return inTransaction(ctx, s.db, nil, do) })
	if mentions(err, "readonly database") {
		return fmt.Errorf("%w: this process may not write its SQLite file: check the owner and the mode of the file "+
			"that CRON_STORE_URL names, of its -wal and -shm files and of its folder, and then restart: %w", store.ErrUnusable, err)
	}
	return err
}

func (s *sqlite) columns(ctx context.Context) (columns map[string][]string, err error) {
	err = retryWhileLocked(ctx, func() error {
		columns, err = queryColumns(ctx, s.db, `SELECT asked.value, found.name FROM json_each(?) AS asked, pragma_table_info(asked.value) AS found`, toJSON(s.tables.names()))
		return err
	})
	return columns, err
}

func (s *sqlite) version(ctx context.Context) (version int64, err error) {
	err = retryWhileLocked(ctx, func() error { return s.db.QueryRowContext(ctx, s.statements.version).Scan(&version) })
	return version, err
}

func (s *sqlite) create(ctx context.Context) error {
	return s.write(ctx, func(tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, s.tables.prefixed(ddl+restoreFences))
		return err
	})
}

func (*sqlite) afterFailure(error) {}

func (s *sqlite) load(ctx context.Context, jobs, names string) (loaded []loadedRow, _ error) {
	err := retryWhileLocked(ctx, func() error {
		if s.preparedLoad.Load() == nil {
			statement, err := s.db.PrepareContext(ctx, s.statements.load)
			if err != nil {
				return err
			}
			s.preparedLoad.Store(statement)
		}
		rows, err := s.preparedLoad.Load().QueryContext(ctx, jobs, names, nowMillis())
		if err == nil {
			loaded, err = scanAll(rows, (*loadedRow).columns)
		}
		return err
	})
	return loaded, err
}

func (s *sqlite) commit(ctx context.Context, writes []write) ([]writeResult, error) {
	results := make([]writeResult, len(writes))
	return results, s.write(ctx, func(tx *sql.Tx) (err error) {
		for i, w := range writes {
			results[i], err = sqliteCommit{write: w, tx: tx, statements: &s.statements, limits: s.limits, now: nowMillis()}.try(ctx)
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

// renew keeps the leases through a long write, which may be a job's own. While
// that goes on, no renewal can be stored, but nobody can take over a job either.
// So a run that still owns its job's lock gets store.ErrHeld, and may go on.
func (s *sqlite) renew(ctx context.Context, leases []store.Lease) (map[store.Lease]error, error) {
	// The rest of the call's time is for the read below.
	limit := min(store.Timeout/2, s.limits.Lease/10)
	owned, err := store.Within(ctx, limit, serverName, func(ctx context.Context) (renewed []store.Lease, err error) {
		err = s.write(ctx, func(tx *sql.Tx) error {
			renewed, err = queryAll(ctx, tx, leaseColumns, s.statements.renew, toJSON(leases), nowMillis()+s.limits.Lease.Milliseconds())
			return err
		})
		return renewed, err
	})
	var result error
	if err != nil {
		result = store.ErrHeld
		owned, err = queryAll(ctx, s.db, leaseColumns, s.statements.owned, toJSON(leases))
	}
	results := map[store.Lease]error{}
	for _, lease := range owned {
		results[lease] = result
	}
	return results, err
}

func leaseColumns(lease *store.Lease) []any { return []any{&lease.Job, &lease.RunID} }

func (s *sqlite) probe(ctx context.Context) error {
	return s.write(ctx, func(tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, s.statements.probe)
		return err
	})
}

func (s *sqlite) complete(ctx context.Context, c store.Completion) error {
	var inSameTransaction bool
	if c.Repeated {
		// A second call is allowed only in the same transaction as the first. Take the
		// write lock, and look from another connection. If that sees no completion,
		// then any that is on the fence has not been committed, and so is our own.
		if err := c.Exec(ctx, s.statements.takeWriteLock); err != nil {
			return err
		}
		committed, err := store.WithTimeout(ctx, serverName, func(ctx context.Context) (committed bool, err error) {
			err = s.db.QueryRowContext(ctx, s.statements.isCompleted, c.Job).Scan(&committed)
			return committed, err
		})
		inSameTransaction = err == nil && !committed
	}
	fill := strings.NewReplacer("{again}", strconv.FormatBool(inSameTransaction), "{now}", strconv.FormatInt(nowMillis(), 10))
	err := c.Exec(ctx, fillInRun(fill.Replace(s.statements.complete), c))
	if mentions(err, "NOT NULL constraint failed") {
		return errFenced
	}
	return err
}

func (s *sqlite) warnings(ctx context.Context) (warnings []string) {
	var mode string
	if s.db.QueryRowContext(ctx, `PRAGMA journal_mode`).Scan(&mode) == nil && mode != "wal" {
		warnings = append(warnings, "SQLite's journal_mode is "+mode+", so a job that writes for long can be cancelled for its own lease: use a file, with PRAGMA journal_mode=WAL")
	}
	var busyTimeout int64
	if s.db.QueryRowContext(ctx, `PRAGMA busy_timeout`).Scan(&busyTimeout) == nil && busyTimeout == 0 {
		warnings = append(warnings, "SQLite has no busy_timeout, so a job's write fails if it meets one of the store's: set PRAGMA busy_timeout=5000 on each connection")
	}
	return warnings
}
