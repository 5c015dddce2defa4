package storeurl

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

const (
	// hostTimeout is how long one of several hosts may take to connect, before the next is tried.
	hostTimeout = 3 * time.Second
	pingTimeout = 5 * time.Second
)

var errPostgresURL = errors.New("the URL must look like postgres://user:password@host:5432/database, with special characters percent-encoded (@ as %40) and only options that pgx knows")

// foreignOptions are those of Prisma and pgxpool, which are often copied along with
// a URL. The server would refuse them too, but only we can say what to do instead.
var foreignOptions = []string{
	"pgbouncer", "schema", "connection_limit", "pool_timeout",
	"pool_max_conns", "pool_min_conns", "pool_min_idle_conns", "pool_max_conn_lifetime",
	"pool_max_conn_lifetime_jitter", "pool_max_conn_idle_time", "pool_health_check_period",
}

func openPostgres(ctx context.Context, address string) (*sql.DB, error) {
	config, err := parsePostgres(address)
	if err != nil {
		return nil, err
	}
	if !strings.Contains(address, "default_query_exec_mode=") {
		config.DefaultQueryExecMode = pgx.QueryExecModeExec // it prepares no statements, so it works through PgBouncer
	}
	if hasSeveralHosts(config) && config.ConnectTimeout == 0 {
		config.ConnectTimeout = hostTimeout
	}
	if hasSeveralHosts(config) && config.ValidateConnect == nil {
		config.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	}
	db := sql.OpenDB(discreetConnector{Connector: stdlib.GetConnector(*config), address: address})
	db.SetMaxIdleConns(idleConnections)

	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	if err := db.PingContext(ctx); errors.Is(err, errRefused) {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// parsePostgres returns none of pgx's own errors, since they may quote the password.
func parsePostgres(address string) (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig(address)
	if file, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("a file that the URL names, such as in sslrootcert, cannot be read: %w", file.Err)
	}
	if err != nil || hasStrayAt(address) {
		return nil, errPostgresURL
	}
	for _, name := range foreignOptions {
		if _, isSet := config.RuntimeParams[name]; isSet {
			return nil, fmt.Errorf("the option %q is another tool's, so take it out of the URL (for a schema, write search_path=NAME)", name)
		}
	}
	return config, nil
}

// hasStrayAt reports whether pgx finds an unencoded @ in the host, the database or
// an option. Then an unencoded @ or / in the password has ended the password early.
func hasStrayAt(address string) bool {
	config, err := pgx.ParseConfig(strings.ReplaceAll(address, "%40", "_"))
	if err != nil {
		return false // the %40 was in the name of a file, which has now not been found
	}
	shown := []string{config.Host, config.Database, fmt.Sprint(config.RuntimeParams)}
	for _, fallback := range config.Fallbacks {
		shown = append(shown, fallback.Host)
	}
	return strings.Contains(strings.Join(shown, " "), "@")
}

func hasSeveralHosts(config *pgx.ConnConfig) bool {
	return slices.ContainsFunc(config.Fallbacks, func(other *pgconn.FallbackConfig) bool {
		return other.Host != config.Host || other.Port != config.Port
	})
}
