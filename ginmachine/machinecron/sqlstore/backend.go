package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
)

const (
	// serverName is what errors call the other side.
	serverName = "the database"
	// maxConnections is the most that the docs promise to use. Each kind of call
	// has one statement in flight at a time, and there are fewer kinds than this.
	maxConnections = 8
	// A write to a locked row is tried again for about a second, with waits that double.
	firstLockWait = 4 * time.Millisecond
	lastLockWait  = 512 * time.Millisecond
)

// dialect is the part of a store that differs between PostgreSQL and SQLite.
type dialect interface {
	// columns returns the column names of each of the store's tables that exists.
	// It is called before any other method.
	columns(ctx context.Context) (map[string][]string, error)
	// version returns the version of the stored format, or 0 if none is stored.
	version(ctx context.Context) (int64, error)
	// create makes the missing tables. Several replicas may call it at once.
	create(ctx context.Context) error
	// load takes JSON lists of askedJob and askedName, and reads them in one snapshot.
	load(ctx context.Context, jobs, names string) ([]loadedRow, error)
	// commit takes writes that are each for a different job, and returns a result for each.
	commit(ctx context.Context, writes []write) ([]writeResult, error)
	// prune deletes those jobs' runs and keys that are past the store's limits.
	prune(ctx context.Context, jobs []string) error
	// renew returns a result for each lease that its run still holds, and leaves out the others.
	renew(ctx context.Context, leases []store.Lease) (map[store.Lease]error, error)
	// probe checks that a run could be stored, and leaves the tables as they were.
	probe(ctx context.Context) error
	// complete records a completion on the job's fence. It fails with errFenced if
	// the fence has another run's token, or an earlier transaction has completed the run.
	complete(ctx context.Context, c store.Completion) error
	// afterFailure starts whatever may help the next call to succeed. It does not wait.
	afterFailure(cause error)
	// warnings describes what is unsafe in the database's settings.
	warnings(ctx context.Context) []string
}

// backend is the part of a store that both databases share.
//
// Each kind of call has a queue of its own. So reads and renewals never wait
// behind the store's other writes, however many of those there are.
type backend struct {
	db      *sql.DB
	dialect dialect
	tables  tables
	limits  store.Limits

	*store.Loader
	commits store.Batcher[write, writeResult]
	prunes  store.Batcher[string, struct{}]
	probes  store.Batcher[struct{}, struct{}]

	settingUp singleflight.Group
	isSetUp   atomic.Bool
}

// newBackend returns a backend that gives the dialect up to maxWrites writes at a time.
func newBackend(db *sql.DB, d dialect, t tables, limits store.Limits, maxWrites int) *backend {
	b := &backend{db: db, dialect: d, tables: t, limits: limits}
	b.Loader = store.NewLoader(serverName, b.loadAll)
	b.commits = store.Batcher[write, writeResult]{
		Server:   serverName,
		Send:     b.commitAll,
		NewBatch: distinctJobs(maxWrites, func(w write) string { return w.Job }),
		Writes:   true,
	}
	b.prunes = store.Batcher[string, struct{}]{
		Server:   serverName,
		Send:     b.pruneAll,
		NewBatch: distinctJobs(maxWrites, func(job string) string { return job }),
	}
	b.probes = store.Batcher[struct{}, struct{}]{Server: serverName, Send: b.probeForAll}
	return b
}

// distinctJobs fills each batch with up to limit requests, no two of them for the same job.
func distinctJobs[Request any](limit int, jobOf func(Request) string) func() func(Request) bool {
	return func() func(Request) bool {
		taken := map[string]bool{}
		return func(request Request) bool {
			job := jobOf(request)
			if len(taken) == limit || taken[job] {
				return false
			}
			taken[job] = true
			return true
		}
	}
}

// withTables makes sure that the tables exist, and then makes a call. It gives up after store.Timeout.
func withTables[T any](ctx context.Context, b *backend, call func(context.Context) (T, error)) (value T, err error) {
	ctx, cancel := context.WithTimeout(ctx, store.Timeout)
	defer cancel()
	err = b.awaitSetUp(ctx)
	if err == nil {
		value, err = store.WithTimeout(ctx, serverName, call)
	}
	if err == nil || errors.Is(err, context.Canceled) {
		return value, err
	}
	b.dialect.afterFailure(err)
	// The database may come back empty, or upgraded, so check the tables again.
	// After a timeout that would only add more calls to a slow database.
	if !errors.Is(err, context.DeadlineExceeded) {
		b.isSetUp.Store(false)
	}
	return value, err
}

func (b *backend) loadAll(queries []store.Query) ([]store.Snapshot, error) {
	jobs, names := encodeQueries(queries)
	rows, err := withTables(context.Background(), b, func(ctx context.Context) ([]loadedRow, error) {
		return b.dialect.load(ctx, jobs, names)
	})
	return decodeSnapshots(queries, rows), err
}

func (b *backend) Commit(ctx context.Context, c store.Change) (bool, error) {
	w, err := newWrite(c)
	if err != nil {
		return false, err
	}
	result, err := b.commits.Do(ctx, w)
	for pause := firstLockWait; result == rowLocked && pause <= lastLockWait && wait.Sleep(ctx, pause); pause *= 2 {
		result, err = b.commits.Do(ctx, w)
	}
	if result == fenceLocked || result == rowLocked {
		return false, store.ErrHeld
	}
	if result == made && w.endsRun() {
		_, _ = b.prunes.Do(ctx, w.Job) // if this fails, the job's next run deletes the rows
	}
	return result == made, err
}

func (b *backend) commitAll(writes []write) ([]writeResult, error) {
	return withTables(context.Background(), b, func(ctx context.Context) ([]writeResult, error) {
		return b.dialect.commit(ctx, writes)
	})
}

func (b *backend) pruneAll(jobs []string) ([]struct{}, error) {
	return withTables(context.Background(), b, func(ctx context.Context) ([]struct{}, error) {
		return make([]struct{}, len(jobs)), b.dialect.prune(ctx, jobs)
	})
}

func (b *backend) RenewLeases(ctx context.Context, leases []store.Lease) []error {
	stillHeld, err := withTables(ctx, b, func(ctx context.Context) (map[store.Lease]error, error) {
		return b.dialect.renew(ctx, leases)
	})
	if err != nil {
		return slices.Repeat([]error{err}, len(leases))
	}
	results := slices.Repeat([]error{store.ErrLeaseLost}, len(leases))
	for i, lease := range leases {
		if result, ok := stillHeld[lease]; ok {
			results[i] = result
		}
	}
	return results
}

func (b *backend) Ready(ctx context.Context, _ []string) error {
	_, err := b.probes.Do(ctx, struct{}{})
	return err
}

// probeForAll answers all waiting calls of Ready with one probe.
func (b *backend) probeForAll(calls []struct{}) ([]struct{}, error) {
	return withTables(context.Background(), b, func(ctx context.Context) ([]struct{}, error) {
		version, err := b.dialect.version(ctx)
		if err != nil {
			return nil, err
		}
		if err := checkVersion(version); err != nil {
			return nil, err
		}
		return calls, b.dialect.probe(ctx)
	})
}

func (b *backend) Limits() store.Limits { return b.limits }

func (b *backend) Warnings(ctx context.Context) []string {
	warnings, _ := store.WithTimeout(ctx, serverName, func(ctx context.Context) ([]string, error) {
		return b.dialect.warnings(ctx), nil
	})
	if limit := b.db.Stats().MaxOpenConnections; limit > 0 {
		warnings = append(warnings, fmt.Sprintf("its pool is limited to %d connections, and if jobs take them all, runs are cancelled for want of a lease: "+
			"give the store a *sql.DB of its own without SetMaxOpenConns, of which it uses up to %d", limit, maxConnections))
	}
	return warnings
}
