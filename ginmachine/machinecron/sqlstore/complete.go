package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/engine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

var errFenced = errors.New("it has lost its lease, or an earlier transaction has completed it")

// Complete marks the run of ctx as succeeded, within the job's own transaction.
// Pass that transaction's ExecContext, or pgx's Exec, and commit if it returns nil.
// Never pass the pool's: that completes the run at once, whatever becomes of its writes.
//
// From then on the run has succeeded if, and only if, the transaction commits,
// whatever the process does or returns next. So work that follows the commit is
// not retried. Complete fails for a run that has lost its lease to another, and
// for one that an earlier transaction has completed, so neither commits twice.
func Complete[R any](ctx context.Context, exec func(context.Context, string, ...any) (R, error)) error {
	x := engine.ExecutionIn(ctx)
	if x == nil {
		return errors.New("sqlstore: Complete was called outside a run: pass it the job's context")
	}
	err := x.Complete(ctx, func(ctx context.Context, statement string) error {
		_, err := exec(ctx, statement)
		return err
	})
	if err != nil {
		return fmt.Errorf("sqlstore: the run cannot complete, so roll back: %w", err)
	}
	return nil
}

func (b *backend) Complete(ctx context.Context, c store.Completion) error {
	err := b.dialect.complete(ctx, c)
	if isFromAnotherDatabase(err) {
		return fmt.Errorf("the transaction is not in the store's database: set CRON_STORE_URL, or Config.Store, to the job's own database: %w", err)
	}
	return err
}

// isFromAnotherDatabase reports whether a database has not understood the store's
// statement, or lacks its table. The store's own database does neither.
func isFromAnotherDatabase(err error) bool {
	const syntaxError, noSuchTable, noSuchSchema = "42601", "42P01", "3F000"
	if state := sqlState(err); state != "" {
		return slices.Contains([]string{syntaxError, noSuchTable, noSuchSchema}, state)
	}
	return slices.ContainsFunc([]string{"syntax", "unrecognized token", "no such table"}, func(text string) bool { return mentions(err, text) })
}

// fillInRun puts a run into a statement. That takes no arguments, since each driver and
// ORM marks them in its own way. Both values are plain by their form.
func fillInRun(statement string, c store.Completion) string {
	return strings.NewReplacer("{job}", c.Job, "{token}", c.Token).Replace(statement)
}
