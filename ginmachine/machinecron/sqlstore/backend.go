package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/sync/singleflight"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
)

const (
	maxConnections = 8
	// batch is how many jobs are read or written in one statement.
	batch = 200
	// A write to a locked row is tried again for about a second, with waits that double.
	firstLockWait = 4 * time.Millisecond
	lastLockWait  = 512 * time.Millisecond
)

// dialect is what differs between the databases.
type dialect interface {
	// columns returns those of each of the store's tables that exists. It is called first.
	columns(ctx context.Context) (map[string][]string, error)
	version(ctx context.Context) (int64, error)
	// create makes the tables, also while other replicas do.
	create(ctx context.Context) error
	// load answers the two JSON lists of askedJob and askedName, in one snapshot.
	load(ctx context.Context, jobs, names string) ([]loadedRow, error)
	// commit makes writes for different jobs, and returns what became of each.
	commit(ctx context.Context, writes []write) ([]verdict, error)
	// prune removes those jobs' rows that are past their limits.
	prune(ctx context.Context, jobs []string) error
	renew(ctx context.Context, job, runID string) error
	// probe tries a write, and returns the format's version.
	probe(ctx context.Context) (version int64, err error)
	// complete marks the run's fence as completed, unless it has another token or is so already.
	complete(ctx context.Context, c store.Completion) error
	// mend follows a failed call. It does not wait.
	mend(cause error)
	warnings(ctx context.Context) []string
}

type backend struct {
	db      *sql.DB
	dialect dialect
	tables  tables
	limits  store.Limits

	loads   batcher[[]store.Query, []store.Snapshot]
	commits batcher[write, verdict]
	prunes  batcher[string, struct{}]

	connections *semaphore.Weighted
	settingUp   singleflight.Group
	isSetUp     atomic.Bool
}

func newBackend(db *sql.DB, d dialect, t tables, limits store.Limits) *backend {
	b := &backend{
		db:          db,
		dialect:     d,
		tables:      t,
		limits:      limits,
		connections: semaphore.NewWeighted(maxConnections),
	}
	b.loads.send = b.loadAll
	b.loads.fits = fitsLoad
	b.commits.send = b.commitAll
	b.commits.fits = fitsCommit
	b.commits.writes = true
	b.prunes.send = b.pruneAll
	b.prunes.fits = func(jobs []string, _ string) bool { return len(jobs) < batch }
	return b
}

// ask makes a call within the time limit, once the tables are there.
func ask[T any](ctx context.Context, b *backend, call func(context.Context) (T, error)) (value T, err error) {
	ctx, cancel := context.WithTimeout(ctx, store.Timeout)
	defer cancel()
	if err := b.connections.Acquire(ctx, 1); err != nil {
		return value, fmt.Errorf("no answer from the database: %w", err)
	}
	defer b.connections.Release(1)
	err = b.awaitSetUp(ctx)
	if err == nil {
		value, err = store.WithTimeout(ctx, "the database", call)
	}
	b.noteFailure(err)
	return value, err
}

func (b *backend) noteFailure(err error) {
	for _, harmless := range []error{nil, store.ErrHeld, store.ErrLeaseLost, errRowLocked, context.Canceled} {
		if errors.Is(err, harmless) {
			return
		}
	}
	b.dialect.mend(err)
	if !errors.Is(err, context.DeadlineExceeded) { // a set-up would only meet the same silence
		b.isSetUp.Store(false) // it may come back empty, or upgraded
	}
}

func (b *backend) Load(ctx context.Context, queries ...store.Query) ([]store.Snapshot, error) {
	snapshots := make([]store.Snapshot, 0, len(queries))
	for some := range slices.Chunk(queries, batch) {
		loaded, err := b.loads.do(ctx, some)
		if err != nil {
			return nil, err
		}
		snapshots = append(snapshots, loaded...)
	}
	return snapshots, nil
}

func fitsLoad(lists [][]store.Query, next []store.Query) bool {
	queries := len(next)
	for _, list := range lists {
		queries += len(list)
	}
	return queries <= batch
}

func (b *backend) loadAll(lists [][]store.Query) (answers [][]store.Snapshot, _ error) {
	queries := slices.Concat(lists...)
	jobs, names := encodeQueries(queries)
	rows, err := ask(context.Background(), b, func(ctx context.Context) ([]loadedRow, error) { return b.dialect.load(ctx, jobs, names) })
	snapshots := decodeSnapshots(queries, rows)
	for _, list := range lists {
		answers = append(answers, snapshots[:len(list)])
		snapshots = snapshots[len(list):]
	}
	return answers, err
}

func (b *backend) Commit(ctx context.Context, c store.Change) (bool, error) {
	w, err := newWrite(c)
	if err != nil {
		return false, err
	}
	v, err := b.commits.do(ctx, w)
	for pause := firstLockWait; v == locked && pause <= lastLockWait && wait.Sleep(ctx, pause); pause *= 2 {
		v, err = b.commits.do(ctx, w)
	}
	if v == held || v == locked {
		return false, store.ErrHeld
	}
	if v == made && w.endsRun() {
		_, _ = b.prunes.do(ctx, w.Job) // the job's next run makes up for a failure
	}
	return v == made, err
}

func (b *backend) pruneAll(jobs []string) ([]struct{}, error) {
	return ask(context.Background(), b, func(ctx context.Context) ([]struct{}, error) {
		return make([]struct{}, len(jobs)), b.dialect.prune(ctx, jobs)
	})
}

func fitsCommit(writes []write, next write) bool {
	return len(writes) < batch && !slices.ContainsFunc(writes, func(w write) bool { return w.Job == next.Job })
}

func (b *backend) commitAll(writes []write) ([]verdict, error) {
	return ask(context.Background(), b, func(ctx context.Context) ([]verdict, error) { return b.dialect.commit(ctx, writes) })
}

func (b *backend) Renew(ctx context.Context, job, runID string) error {
	_, err := ask(ctx, b, func(ctx context.Context) (struct{}, error) { return struct{}{}, b.dialect.renew(ctx, job, runID) })
	return err
}

func (b *backend) Ready(ctx context.Context, _ []string) error {
	_, err := ask(ctx, b, func(ctx context.Context) (int64, error) {
		version, err := b.dialect.probe(ctx)
		if err != nil {
			return 0, err
		}
		return version, checkVersion(version)
	})
	return err
}

func (b *backend) Limits() store.Limits { return b.limits }

func (b *backend) Warnings(ctx context.Context) []string {
	warnings, _ := store.WithTimeout(ctx, "the database", func(ctx context.Context) ([]string, error) { return b.dialect.warnings(ctx), nil })
	if limit := b.db.Stats().MaxOpenConnections; limit > 0 {
		warnings = append(warnings, fmt.Sprintf("its pool is limited to %d connections, and if jobs take them all, runs are cancelled for want of a lease: "+
			"give the store a *sql.DB of its own without SetMaxOpenConns, of which it uses up to %d", limit, maxConnections))
	}
	return warnings
}

// querier is a *sql.DB or a *sql.Tx.
type querier interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

// inTransaction commits if do returns nil.
func inTransaction(ctx context.Context, db *sql.DB, options *sql.TxOptions, do func(*sql.Tx) error) error {
	tx, err := db.BeginTx(ctx, options)
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // it fails after a commit, or with the connection
	if err := do(tx); err != nil {
		return err
	}
	return tx.Commit()
}

// changesRow reports whether a statement has found a row to change.
func changesRow(ctx context.Context, q querier, statement string, args ...any) (bool, error) {
	result, err := q.ExecContext(ctx, statement, args...)
	if err != nil {
		return false, err
	}
	n, err := result.RowsAffected()
	return n > 0, err
}
