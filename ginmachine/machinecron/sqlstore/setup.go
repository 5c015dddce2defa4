package sqlstore

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

const (
	// setUpTimeout is longer than store.Timeout, since the set-up takes a dozen round trips.
	setUpTimeout = 15 * time.Second
	// startTimeout is how long a program's start waits for the set-up.
	startTimeout = 5 * time.Second
)

// Start waits for the set-up for longer than other calls do, so that a mistake stops
// the program's start even if the database is slow.
func (b *backend) Start(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	return b.awaitSetUp(ctx)
}

// awaitSetUp waits for the set-up that is under way, or starts one if it is needed.
// If ctx ends first, the set-up goes on in the background.
func (b *backend) awaitSetUp(ctx context.Context) error {
	if b.isSetUp.Load() {
		return nil
	}
	done := b.settingUp.DoChan("", func() (any, error) {
		_, err := store.Within(context.Background(), setUpTimeout, serverName, func(ctx context.Context) (struct{}, error) { return struct{}{}, b.setUp(ctx) })
		b.isSetUp.Store(err == nil)
		return nil, err
	})
	select {
	case result := <-done:
		return result.Err
	case <-ctx.Done():
		return fmt.Errorf("no answer from the database: %w", ctx.Err())
	}
}

// setUp creates the tables that are missing. It creates none if an existing one is not ours.
func (b *backend) setUp(ctx context.Context) error {
	if err := b.tables.check(); err != nil {
		return err
	}
	allExist, err := b.inspect(ctx)
	if allExist || err != nil {
		return err
	}
	if err := b.dialect.create(ctx); err != nil {
		return fmt.Errorf("the tables cannot be created: for a role that may not create them, run the statements from sqlstore.DDL or the command ddl: %w", err)
	}
	_, err = b.inspect(ctx) // a replica of another version may have created them first
	return err
}

// inspect reports whether all tables are there. It fails if one has another format, or is another program's.
func (b *backend) inspect(ctx context.Context) (allExist bool, _ error) {
	found, err := b.dialect.columns(ctx)
	if err != nil {
		return false, err
	}
	var version int64
	if slices.Contains(found[b.tables.prefixed("cron_format")], "version") {
		version, err = b.dialect.version(ctx)
		if err != nil {
			return false, err
		}
	}
	if version != 0 {
		if err := checkVersion(version); err != nil {
			return false, err
		}
	}
	for _, name := range slices.Sorted(maps.Keys(columnsOf)) {
		has, exists := found[b.tables.prefixed(name)]
		for _, column := range columnsOf[name] {
			if exists && !slices.Contains(has, column) {
				return false, fmt.Errorf("%w: the table %s lacks the column %s, so it is another program's: give the store a prefix, with CRON_STORE_PREFIX or sqlstore.WithPrefix",
					store.ErrUnusable, b.tables.prefixed(name), column)
			}
		}
	}
	return version != 0 && len(found) == len(columnsOf), nil
}

func checkVersion(version int64) error {
	if version != formatVersion {
		return fmt.Errorf("%w: its tables have format version %d, and this build knows only version %d", store.ErrUnusable, version, formatVersion)
	}
	return nil
}

// queryColumns runs a statement that returns the name of a table and of one of
// its columns in each row, and groups the columns by table.
func queryColumns(ctx context.Context, q querier, statement string, args ...any) (map[string][]string, error) {
	type row struct{ table, column string }
	rows, err := queryAll(ctx, q, func(r *row) []any { return []any{&r.table, &r.column} }, statement, args...)
	columns := map[string][]string{}
	for _, r := range rows {
		columns[r.table] = append(columns[r.table], r.column)
	}
	return columns, err
}
