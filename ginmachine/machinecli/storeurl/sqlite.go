package storeurl

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"

	"modernc.org/sqlite" // also registers the driver "sqlite"
)

// openSQLite takes what follows "sqlite:" in the URL.
func openSQLite(ctx context.Context, location string) (*sql.DB, error) {
	path, options, _ := strings.Cut(strings.TrimPrefix(location, "//"), "?")
	if strings.HasPrefix(path, "//") { // SQLite would take what follows for a host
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
	// If another process holds the lock, that is an outage and no mistake.
	if err := db.PingContext(ctx); err != nil && !strings.Contains(err.Error(), "database is locked") {
		return nil, errors.Join(explainSQLite(err), db.Close())
	}
	return db, nil
}

// explainSQLite says why a file cannot be opened. The driver's error may quote the URL, so only its code is used.
func explainSQLite(err error) error {
	const syntaxError = 1 // SQLITE_ERROR, here from a _pragma option
	failure, ok := errors.AsType[*sqlite.Error](err)
	if !ok || failure.Code() == syntaxError {
		return errors.New("the file cannot be opened with the options after the ?: write only those of modernc.org/sqlite")
	}
	const primaryCode = 0xff // an extended result code has the primary one in its lowest byte
	return fmt.Errorf("the file cannot be opened, so check that its folder exists, and that this user may write to both: %s",
		sqlite.ErrorCodeString[failure.Code()&primaryCode])
}
