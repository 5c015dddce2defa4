package sqlstore_test

import (
	"context"
	"encoding/json"
	"fmt"
	"testing"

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
