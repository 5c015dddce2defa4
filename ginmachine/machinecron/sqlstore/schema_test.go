package sqlstore_test

import (
	"os"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestFormatVersion1Opens(t *testing.T) {
	sample, err := os.ReadFile("testdata/sql-v1.sql")
	if err != nil {
		t.Fatal(err)
	}
	onBoth(t, func(t *testing.T, d database) {
		mustExec(t, d.DB, string(sample))
		a := newAPI(t, d.store(), idle)
		rig.WantText(t, a.ask("GET /cron", ""), `"state":"late"`, `"lastSuccess":"2026-01-02T00:00:07Z"`, `"missedTicks":4,"failedTicks":1`)
		rig.WantText(t, a.ask("POST /cron/job", "k"), `"result":{"runs":1},"runId":"run_A"`)
		rig.WantText(t, a.ask("POST /cron/job/due", ""), `"tick":"2026-01-03T00:00:00Z","attempt":1`)
		rig.WantText(t, a.ask("GET /cron/job/runs/run_B", ""), `"durationMs":7000,"outcome":"succeeded"`)
	})
}
