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

// errFenced is why a job's fence has refused a completion.
var errFenced = errors.New("it has lost its lease, or an earlier transaction has completed it")

// Complete records, inside the job's own transaction, that the job's run has
// succeeded. The job's writes and its success then commit together or not at all.
// The transaction must be in the store's database.
//
// Pass the job's context, and the transaction's ExecContext (or Exec, with pgx).
// Commit if Complete returns nil, and roll back otherwise. Never pass the pool's
// ExecContext: that records the success at once, even if the job's writes are lost.
//
// After Complete, the run has succeeded if and only if the transaction commits,
// whatever the job returns. So work that fails after the commit is not retried.
//
// Complete fails if another replica has taken over the job, or if an earlier
// transaction has completed this run. So neither a replica that wakes from a
// freeze nor a job that retries its transaction can commit a second time.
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

// fillInRun puts a run's job and token into the text of a statement. They cannot be
// arguments, since each driver and ORM has its own placeholders. They need no
// escaping: a job's name is checked at start, and a token is random letters and digits.
func fillInRun(statement string, c store.Completion) string {
	return strings.NewReplacer("{job}", c.Job, "{token}", c.Token).Replace(statement)
}
