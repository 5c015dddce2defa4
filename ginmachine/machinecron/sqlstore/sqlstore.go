// Package sqlstore keeps machinecron's state in PostgreSQL or SQLite, through
// database/sql. It imports no driver. With the store in a job's own database,
// [Complete] makes the job's writes commit exactly once.
package sqlstore

import (
	"database/sql"
	"fmt"
	"regexp"
	"strings"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// plainPrefix keeps every name within PostgreSQL's 63 bytes, and in need of no quotes.
var plainPrefix = regexp.MustCompile(`^([a-z_][a-z0-9_]{0,39})?$`)

// Option changes how a store uses the database.
type Option struct{ prefix string }

// WithPrefix puts prefix in front of every table's name, so that apps can share
// a database. It may have up to 40 lower-case letters, digits and '_', and no
// digit first; machinecron.NewServer refuses any other. To change it is to start
// with an empty store.
func WithPrefix(prefix string) Option { return Option{prefix: prefix} }

// Postgres returns a store on db, which stays the caller's to close. It makes no
// call, and creates its tables on first use. It uses up to 8 connections at once,
// holds no session state, and waits 2 s for an answer.
//
// Give it a pool with no limit, of its own if the jobs' has one. A run whose
// lease cannot be renewed for want of a connection is cancelled.
func Postgres(db *sql.DB, options ...Option) machinecron.Store {
	return store.Seal(newPostgres(db, tablesOf(options), store.DefaultLimits))
}

// SQLite is [Postgres] for a file on this host. Open it in WAL mode, with a busy timeout.
func SQLite(db *sql.DB, options ...Option) machinecron.Store {
	return store.Seal(newSQLite(db, tablesOf(options), store.DefaultLimits))
}

// DDL returns the statements that create the tables, for a role that may not.
// They suit both databases, and do no harm if they are repeated.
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

// prefixed puts the prefix in front of each name in a statement.
func (t tables) prefixed(statement string) string {
	return strings.ReplaceAll(statement, "cron_", t.prefix+"cron_")
}

func (t tables) names() (names []string) {
	for name := range columnsOf {
		names = append(names, t.prefixed(name))
	}
	return names
}
