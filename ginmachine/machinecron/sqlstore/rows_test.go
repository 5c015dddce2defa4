package sqlstore_test

import (
	"context"
	"encoding/json"
	"fmt"
	"reflect"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAnyTextIsStoredAndADamagedRowFailsOnlyItsJob(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		a := newAPI(t, d.store(), func(_ context.Context, run machinecron.Run) (any, error) {
			if run.Job == "other" {
				return nil, fmt.Errorf("'); -- \x00 \xff")
			}
			return json.RawMessage("\"\xff \\u0000 '\""), nil
		}, "job", "other")
		rig.WantText(t, a.ask("POST /cron/job", "'\xff"), "Success")
		a.ask("POST /cron/other", "")
		rig.WantText(t, a.ask("GET /cron/other/runs", ""), `"reason":"'); -- \u0000 `)
		mustExec(t, d.DB, `UPDATE cron_runs SET record = '{' WHERE job = 'other'`)
		rig.WantText(t, a.ask("GET /cron", ""), `"state":"ok"`, "a stored run is not in format")
	})
}

func TestADamagedRecordLeavesNothingElseInItsSnapshot(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		backend := d.backend(store.DefaultLimits)
		for _, tc := range []struct {
			job, damage string
			query       store.Query
		}{
			{job: "history", damage: `UPDATE cron_runs SET record = '{'`, query: store.Query{History: 1}},
			{job: "key", damage: `UPDATE cron_keys SET record = '{'`, query: store.Query{Keys: []string{"k"}}},
			{job: "completion", damage: `UPDATE cron_runs SET record = '{'; UPDATE cron_fences SET completed_at = 1`},
		} {
			beginRun(t, backend, tc.job)
			wantCommit(t, backend, true, store.Change{Job: tc.job, Was: "open", Ledger: "next", Step: store.Finish, Run: store.Run{ID: "a"}, Keys: []string{"k"}})
			mustExec(t, d.DB, tc.damage)
			tc.query.Job = tc.job
			if got := load(t, backend, tc.query); got.Damage == nil || !reflect.DeepEqual(got, store.Snapshot{Damage: got.Damage}) {
				t.Errorf("%s: got %+v", tc.job, got)
			}
		}
	})
}
