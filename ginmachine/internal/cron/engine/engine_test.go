package engine_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAStoreThatIsDownAtStartIsAnOutage(t *testing.T) {
	inWorld(t, func(w *world) {
		l := &link{Backend: w.Store}
		l.Down.Store(true)
		r := w.StartOn(l, job{Schedule: "@hourly"})
		for _, route := range []string{"GET /cron", "POST /cron/job", "POST /cron/job/due", "GET /cron/job/runs", "GET /cron/job/runs/1"} {
			rig.WantNoText(t, r.Want(503, route).Body.String(), "HUSH")
		}
		l.Down.Store(false)
		sleep(time.Hour) // with no request to tell the store of the job
		r.Due(200)
	})
}

func TestShutdownWaitsForJobsWhoseCallersHaveGone(t *testing.T) {
	for grace, want := range map[time.Duration]string{time.Hour: "succeeded", time.Second: "cancelled"} {
		inWorld(t, func(w *world) {
			r, witness := w.Start(job{Run: takes(time.Minute, nil)}), w.Start(job{})
			r.Want(202, "POST /cron/job", async)
			ctx, cancel := context.WithTimeout(w.T.Context(), grace)
			defer cancel()
			if err := r.Shutdown(ctx); errors.Is(err, context.DeadlineExceeded) != (want == "cancelled") || r.Server.Ready(ctx) == nil {
				t.Errorf("got %v", err)
			}
			witness.WantOutcomes(want)
			r.Want(503, "POST /cron/job")
			witness.Want(200, "POST /cron/job")
		})
	}
}
