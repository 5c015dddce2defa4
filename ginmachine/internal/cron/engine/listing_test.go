package engine_test

import (
	"context"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestTheListShowsARunsProgressOnlyWhileItRuns(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Run: func(ctx context.Context, run machinecron.Run) (any, error) {
			machinecron.Progress(ctx, "half way")
			return takes(time.Minute, nil)(ctx, run)
		}})
		r.Want(202, "POST /cron/job", async+", wait=0")
		sleep(5 * time.Second)
		rig.WantText(t, r.List()+r.Want(200, "GET /cron/job/runs").Body.String(), `"progress":"half way","runningRunId"`, `"durationMs":5000`)
		sleep(time.Minute)
		rig.WantNoText(t, r.List(), "half way")
	})
}

func TestTheListShowsTheNextTickAndTheLatestAct(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily"})
		r.Act(200, "pause", "")
		r.Act(200, "resume", "")
		rig.WantText(t, r.List(), `"nextTick":"2000-01-02T00:00:00Z"`, `"lastAct":{"act":"resume","machineId":"mch_op"`)
	})
}
