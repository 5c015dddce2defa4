package machinecron_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAJobSteersItsRetries(t *testing.T) {
	for name, tc := range map[string]struct {
		err  error
		wait time.Duration // zero for no retry
	}{
		"Permanent":              {err: machinecron.Permanent(errDown), wait: 0},
		"RetryAfter":             {err: machinecron.RetryAfter(2*time.Minute, errDown), wait: 2 * time.Minute},
		"a shorter wait":         {err: machinecron.RetryAfter(time.Second, errDown), wait: time.Second},
		"a wait is bounded":      {err: machinecron.RetryAfter(math.MaxInt64, errDown), wait: day},
		"Permanent wins of both": {err: machinecron.RetryAfter(time.Second, machinecron.Permanent(errDown)), wait: 0},
	} {
		t.Run(name, func(t *testing.T) {
			if !errors.Is(tc.err, errDown) || tc.err.Error() != errDown.Error() {
				t.Errorf("got %v", tc.err)
			}
			inWorld(t, func(w *world) {
				r := w.Start(job{Schedule: "@weekly", Run: takes(0, fmt.Errorf("wrapped: %w", tc.err))})
				sleep(day)
				r.Due(500)
				if tc.wait == 0 {
					sleep(2 * day)
					r.Due(204)
					r.WantLost(0, 1)
					return
				}
				sleep(tc.wait - 1)
				r.Due(204)
				sleep(1)
				r.Due(500)
			})
		})
	}
	if machinecron.Permanent(nil) != nil || machinecron.RetryAfter(time.Second, nil) != nil {
		t.Error("nil became an error")
	}
}

func TestPermanentCostsNoTickInADeploy(t *testing.T) {
	inWorld(t, func(w *world) {
		old := w.Start(job{Schedule: "@daily", Run: func(ctx context.Context, _ machinecron.Run) (any, error) {
			<-ctx.Done()
			return nil, machinecron.Permanent(ctx.Err())
		}})
		sleep(day)
		old.Want(202, "POST /cron/job/due", async)
		old.Stop()
		w.Start(job{Schedule: "@daily"}).Due(200)
	})
}

func TestASchedulerWithItsOwnScheduleDoesNotRetryAPermanentFailure(t *testing.T) {
	inWorld(t, func(w *world) {
		w.Schedule(to(w.Start(job{Run: takes(0, machinecron.Permanent(errDown))})), own("@hourly"))
		sleep(119 * time.Minute)
		w.WantRuns("job@1.01:00#1")
	})
}

func TestARunningRunShowsItsProgressAndDurationAndLogsUnderItsID(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "CRON_TZ=America/New_York 0 22 * * *", Run: func(ctx context.Context, run machinecron.Run) (any, error) {
			machinecron.Logger(ctx).Info("billed", "day", run.LocalTick().Format(time.DateOnly))
			for _, text := range []string{"part <1>", strings.Repeat("é", 500)} {
				machinecron.Progress(ctx, text)
				time.Sleep(time.Minute)
			}
			return nil, nil
		}}
		runner, other := w.Start(j), w.Start(j)
		until("1.03:00")
		id := runner.Want(202, "POST /cron/job/due", async+", wait=0").RunID
		sleep(5 * time.Second)
		rig.WantText(t, other.Want(200, "GET /cron/job/runs/"+id).Body.String(), `"durationMs":5000`, `"progress":"part \u003c1\u003e"`)
		rig.WantText(t, ask(other.StatusPage(), "GET /").Body.String(), "running for 5 s: part &lt;1&gt;")
		attrs := " job=job run=" + id + " attempt=1 tick=2000-01-01T03:00:00Z"
		rig.WantText(t, w.Log.String(), `"job started"`+attrs, "msg=billed"+attrs+" day=1999-12-31")
		sleep(time.Minute)
		if got := other.JobStatus().Progress; got != strings.Repeat("é", 100)+"…" {
			t.Errorf("got %s", got)
		}
		sleep(time.Hour)
		other.WantOutcomes("succeeded")
	})
}

func TestAJobsHelpersNeedNoServer(t *testing.T) {
	machinecron.Progress(t.Context(), "part 1")
	tick := time.Date(2027, 1, 18, 2, 30, 0, 0, time.FixedZone("CET", 3600))
	if machinecron.Logger(t.Context()) == nil || (machinecron.Run{Tick: tick}).LocalTick().Hour() != 2 || !(machinecron.Run{}).LocalTick().IsZero() {
		t.Error("a helper needs a server")
	}
}
