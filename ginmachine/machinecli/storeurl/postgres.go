package storeurl

import (
	"context"
	"crypto/tls"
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

// foreignOptions are those of Prisma and pgxpool. pgx would pass them to the server, which refuses them.
var foreignOptions = []string{"pgbouncer", "schema", "connection_limit", "pool_"}

// bouncersRefusals are PgBouncer's words for a mistake. It gives those the same code as an outage.
var bouncersRefusals = []string{"authentication failed", "no such database", "no such user", "unsupported startup parameter", "does not exist"}

func openPostgres(ctx context.Context, address string) (*sql.DB, error) {
	config, err := parsePostgres(address)
	if err != nil {
		return nil, err
	}
	if !strings.Contains(address, "default_query_exec_mode=") {
		config.DefaultQueryExecMode = pgx.QueryExecModeExec // it prepares nothing, so PgBouncer may be in between
	}
	if hasSeveralHosts(config) && config.ConnectTimeout == 0 {
		config.ConnectTimeout = hostTimeout
	}
	if hasSeveralHosts(config) && config.ValidateConnect == nil {
		config.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	}
	db := stdlib.OpenDB(*config)
	db.SetMaxIdleConns(idleConnections)

	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	if mistake := mistakeIn(db.PingContext(ctx)); mistake != nil {
		return nil, errors.Join(mistake, db.Close())
	}
	return db, nil
}

// parsePostgres passes on no error of pgx's, since that may quote the password.
func parsePostgres(address string) (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig(address)
	if file, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("a file that the URL names, such as in sslrootcert, cannot be read: %w", file)
	}
	if err != nil || hasStrayAt(address) {
		return nil, errPostgresURL
	}
	for name := range config.RuntimeParams {
		if slices.ContainsFunc(foreignOptions, func(foreign string) bool { return strings.HasPrefix(name, foreign) }) {
			return nil, fmt.Errorf("the option %.40q is another tool's, so take it out of the URL (for a schema, write search_path=NAME)", name)
		}
	}
	return config, nil
}

// hasStrayAt reports whether pgx finds a bare @ in a part that errors show. Then
// a bare @ or / has cut the password short, and that part has the rest of it.
func hasStrayAt(address string) bool {
	config, err := pgx.ParseConfig(strings.ReplaceAll(address, "%40", "_"))
	if err != nil {
		return false // a file's name has an @, which is no password's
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

// mistakeIn returns nil for an outage, and for no error.
func mistakeIn(err error) error {
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("the server's certificate does not suit the URL's host and sslrootcert: %w", untrusted)
	}
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	if !ok {
		return nil
	}
	// These classes of SQLSTATE are a bad login, database, option or privilege, and value.
	isMistake := slices.Contains([]string{"28", "3D", "42", "22"}, refusal.Code[:min(len(refusal.Code), 2)])
	if isMistake || slices.ContainsFunc(bouncersRefusals, func(words string) bool { return strings.Contains(refusal.Message, words) }) {
		return fmt.Errorf("the server refused the URL: %w", refusal)
	}
	return nil
}
