package sqlstore_test

import (
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
)

func TestAStatementThatFailsIsAnErrorAndUndoesTheWholeChange(t *testing.T) {
	t.Parallel()
	finish := store.Change{Was: "open", WasToken: "token", Step: store.Finish, Run: store.Run{ID: "a"}, Keys: []string{"k"}}
	undo := store.Change{Was: "open", WasToken: "token", Step: store.Undo, Run: store.Run{ID: "a"}}
	for _, tc := range []struct {
		failing string
		change  store.Change
	}{
		{failing: "UPDATE OF ledger ON cron_jobs", change: finish},
		{failing: "UPDATE ON cron_fences", change: finish},
		{failing: "UPDATE ON cron_runs", change: finish},
		{failing: "INSERT ON cron_keys", change: finish},
		{failing: "DELETE ON cron_runs", change: undo},
	} {
		db := newSQLite(t, advised)
		backend := sqlstore.NewSQLite(db, store.DefaultLimits)
		beginRun(t, backend, "job")
		mustExec(t, db, `CREATE TRIGGER fault BEFORE `+tc.failing+` BEGIN SELECT RAISE(ABORT, 'a bad sector'); END`)
		tc.change.Job, tc.change.Ledger = "job", "closed"
		made, err := backend.Commit(t.Context(), tc.change)
		if got := load(t, backend, store.Query{Job: "job"}); made || err == nil || got.Ledger != "open" || got.Owner != "a" {
			t.Errorf("%s: got %v and %v, and then %+v", tc.failing, made, err, got)
		}
	}
}
