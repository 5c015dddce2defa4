// Package sqlstore keeps machinecron's state in PostgreSQL or SQLite, through
// database/sql. It imports no driver: open the database with one of your choice,
// and pass the result of [Postgres] or [SQLite] as machinecron.Config.Store.
//
// If the store is in the same database as a job's own tables, the job can call
// [Complete] in its transaction. Its writes then commit exactly once for each
// tick, even if its process crashes or freezes.
package sqlstore

import (
	"database/sql"
	"fmt"
	"regexp"
	"strings"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// plainPrefix matches the prefixes with which every name fits PostgreSQL's limit of 63 bytes, and needs no quotes.
var plainPrefix = regexp.MustCompile(`^([a-z_][a-z0-9_]{0,39})?$`)

// Option changes how a store uses the database.
type Option struct{ prefix string }

// WithPrefix puts prefix in front of every table's name, so that several apps can
// share a database. The prefix may have up to 40 lower-case letters, digits and
// underscores, and must not start with a digit. machinecron.NewServer refuses any
// other. If you change the prefix later, the store starts out empty.
func WithPrefix(prefix string) Option { return Option{prefix: prefix} }

// Postgres returns a store that uses db. The caller must close db after the server
// has shut down.
//
// Postgres does not connect. The store creates its tables on first use. It uses up
// to 8 connections at once, and waits 2 s for an answer. It keeps no state in a
// session, so it works through PgBouncer in transaction mode.
//
// Do not limit db with SetMaxOpenConns. If your jobs' pool has a limit, give the
// store a pool of its own. Otherwise jobs can take every connection, and runs
// are cancelled because their leases cannot be renewed.
func Postgres(db *sql.DB, options ...Option) machinecron.Store {
	return store.Seal(newPostgres(db, tablesOf(options), store.DefaultLimits))
}

// SQLite returns a store in a SQLite file on this host. Open db in WAL mode and with
// a busy timeout. What [Postgres] says about db and the tables holds here too.
//
// SQLite has one writer at a time. While a job is in a write transaction, no other
// job can start.
func SQLite(db *sql.DB, options ...Option) machinecron.Store {
	return store.Seal(newSQLite(db, tablesOf(options), store.DefaultLimits))
}

// DDL returns the statements that create the store's tables. Run them yourself if
// the app's role may not create tables. They work on both databases, and are
// safe to run again.
func DDL(options ...Option) (string, error) {
	t := tablesOf(options)
	if err := t.check(); err != nil {
		return "", err
	}
	return t.prefixed(ddl), nil
}

// tables names the tables of one store.
type tables struct{ prefix string }

func tablesOf(options []Option) (t tables) {
	for _, option := range options {
		t.prefix = option.prefix
	}
	return t
}

func (t tables) check() error {
	if !plainPrefix.MatchString(t.prefix) {
		return fmt.Errorf("%w: a table prefix has up to 40 lower-case letters, digits and '_', and no digit first", store.ErrUnusable)
	}
	return nil
}

// prefixed puts the prefix in front of the name of each table and index in a statement.
func (t tables) prefixed(statement string) string {
	return strings.ReplaceAll(statement, "cron_", t.prefix+"cron_")
}

func (t tables) names() (names []string) {
	for name := range columnsOf {
		names = append(names, t.prefixed(name))
	}
	return names
}
