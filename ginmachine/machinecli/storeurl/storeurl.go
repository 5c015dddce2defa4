// Package storeurl opens the store that a URL names. It is apart from machinecli
// because it links the drivers: go-redis, pgx and modernc.org/sqlite.
package storeurl

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/redis/go-redis/v9/logging"
	_ "modernc.org/sqlite" // the driver "sqlite"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/redisstore"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
)

const idleConnections = 8

// Open returns the store at redis://…, postgres://… or sqlite:PATH, with connections
// of its own for the caller to close. The prefix is for its keys or tables.
//
// A server that is down is no error, since it may come back. One that refuses the
// password, the database or an option is. No error shows a password. For Redis, it turns off
// go-redis's own log, which would repeat each error that machinecron logs.
func Open(ctx context.Context, address, prefix string) (machinecron.Store, io.Closer, error) {
	_, rest, _ := strings.Cut(address, ":")
	switch setting.StoreKind(address) {
	case "redis":
		logging.Disable()
		client, err := redisstore.Connect(ctx, address)
		if err != nil {
			return nil, nil, err
		}
		return redisstore.New(client, redisstore.WithPrefix(prefix)), client, nil
	case "postgres":
		db, err := openPostgres(ctx, "postgres:"+rest)
		if err != nil {
			return nil, nil, err
		}
		return sqlstore.Postgres(db, sqlstore.WithPrefix(prefix)), db, nil
	case "sqlite":
		db, err := openSQLite(ctx, rest)
		if err != nil {
			return nil, nil, err
		}
		return sqlstore.SQLite(db, sqlstore.WithPrefix(prefix)), db, nil
	}
	return nil, nil, errors.New("the URL must start with redis://, rediss://, postgres:// or sqlite:, which a path follows")
}

func openSQLite(ctx context.Context, location string) (*sql.DB, error) {
	path, options, _ := strings.Cut(strings.TrimPrefix(location, "//"), "?")
	if strings.HasPrefix(path, "//") { // which SQLite would take for a host
		path = "/" + strings.TrimLeft(path, "/")
	}
	if path == "" || path == ":memory:" {
		return nil, errors.New("sqlite: must be followed by a file's path, as in sqlite:cron.db")
	}
	escaped := strings.NewReplacer("%", "%25", "#", "%23").Replace(path)
	db, err := sql.Open("sqlite", "file:"+escaped+"?_pragma=busy_timeout(5000)&_pragma=journal_mode(WAL)&"+options)
	if err != nil {
		return nil, err
	}
	db.SetMaxIdleConns(idleConnections)
	// Another process that holds the lock is an outage.
	if err := db.PingContext(ctx); err != nil && !strings.Contains(err.Error(), "database is locked") {
		return nil, errors.Join(fmt.Errorf("the file %q cannot be opened, so check that its folder exists and may be written: %w", path, err), db.Close())
	}
	return db, nil
}
