// Package storeurl opens the store that a URL names. It is apart from machinecli
// because it links the drivers: go-redis, pgx and modernc.org/sqlite.
package storeurl

import (
	"context"
	"errors"
	"io"
	"strings"

	"github.com/redis/go-redis/v9/logging"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/redisstore"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
)

const idleConnections = 8

// Open returns the store at redis://…, postgres://… or sqlite:PATH, and its
// connections, which the caller must close. The prefix goes in front of the names
// of the store's keys or tables.
//
// A server that is down is not an error, since it may come back. A server that
// refuses the password, the database or an option is. Neither Open nor the store
// quotes the URL in an error, since a mistyped URL can have its password anywhere.
//
// For Redis, Open turns off go-redis's own log, which would repeat each error
// that machinecron logs.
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
