package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/engine"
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
	b, ok := x.Store().(*backend)
	if !ok {
		return errors.New("sqlstore: Complete needs a Server on a store from this package, and this run's is on another")
	}
	job, token, repeated := x.Completing()
	// No arguments, since each driver and ORM marks them in its own way. Both values are plain by their form.
	fill := strings.NewReplacer("{job}", job, "{token}", token)
	err := b.dialect.complete(ctx, completion{job: job, repeated: repeated, exec: func(ctx context.Context, statement string) error {
		_, err := exec(ctx, fill.Replace(statement))
		return err
	}})
	if err != nil {
		return fmt.Errorf("sqlstore: the run cannot complete, so roll back: %w", err)
	}
	return nil
}

// completion is one call of Complete.
type completion struct {
	job      string
	repeated bool // the run has called Complete before
	// exec makes a statement in the job's transaction, with {job} and {token} filled in.
	exec func(ctx context.Context, statement string) error
}
