package sqlstore

import (
	"context"
	"database/sql"
)

// querier is a *sql.DB or a *sql.Tx.
type querier interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

// inTransaction commits if do returns nil, and rolls back otherwise.
func inTransaction(ctx context.Context, db *sql.DB, options *sql.TxOptions, do func(*sql.Tx) error) error {
	tx, err := db.BeginTx(ctx, options)
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // it fails only after a commit, or if the connection has failed
	if err := do(tx); err != nil {
		return err
	}
	return tx.Commit()
}

// changesRow runs a statement, and reports whether it has changed any row.
func changesRow(ctx context.Context, q querier, statement string, args ...any) (bool, error) {
	result, err := q.ExecContext(ctx, statement, args...)
	if err != nil {
		return false, err
	}
	n, err := result.RowsAffected()
	return n > 0, err
}

// queryAll runs a statement and returns its rows. The function columns returns
// pointers to the fields of a Row, in the order of the statement's columns.
func queryAll[Row any](ctx context.Context, q querier, columns func(*Row) []any, statement string, args ...any) ([]Row, error) {
	rows, err := q.QueryContext(ctx, statement, args...)
	if err != nil {
		return nil, err
	}
	return scanAll(rows, columns)
}

// scanAll is queryAll for a statement that has been run. It closes rows.
func scanAll[Row any](rows *sql.Rows, columns func(*Row) []any) ([]Row, error) {
	defer rows.Close()
	var all []Row
	var row Row
	fields := columns(&row)
	for rows.Next() {
		if err := rows.Scan(fields...); err != nil {
			return nil, err
		}
		all = append(all, row)
	}
	return all, rows.Err()
}
