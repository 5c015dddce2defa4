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
		"Permanent":              {machinecron.Permanent(errDown), 0},
		"RetryAfter":             {machinecron.RetryAfter(2*time.Minute, errDown), 2 * time.Minute},
		"a shorter wait":         {machinecron.RetryAfter(time.Second, errDown), time.Second},
		"a wait is bounded":      {machinecron.RetryAfter(math.MaxInt64, errDown), day},
		"Permanent wins of both": {machinecron.RetryAfter(time.Second, machinecron.Permanent(errDown)), 0},
	} {
		t.Run(name, func(t *testing.T) {
			if !errors.Is(tc.err, errDown) || tc.err.Error() != errDown.Error() {
				t.Errorf("got %v", tc.err)
			}
			inWorld(t, func(w *world) {
				r := w.start(job{Schedule: "@weekly", Run: takes(0, fmt.Errorf("wrapped: %w", tc.err))})
				sleep(day)
				r.due(500)
				if tc.wait == 0 {
					sleep(2 * day)
					r.due(204)
					r.wantLost(0, 1)
					return
				}
				sleep(tc.wait - 1)
				r.due(204)
				sleep(1)
				r.due(500)
			})
		})
	}
	if machinecron.Permanent(nil) != nil || machinecron.RetryAfter(time.Second, nil) != nil {
		t.Error("nil became an error")
	}
}

func TestPermanentCostsNoTickInADeploy(t *testing.T) {
	inWorld(t, func(w *world) {
		old := w.start(job{Schedule: "@daily", Run: func(ctx context.Context, _ machinecron.Run) (any, error) {
			<-ctx.Done()
			return nil, machinecron.Permanent(ctx.Err())
		}})
		sleep(day)
		old.want(202, "POST /cron/job/due", async)
		old.stop()
		w.start(job{Schedule: "@daily"}).due(200)
	})
}

func TestASchedulerWithItsOwnScheduleDoesNotRetryAPermanentFailure(t *testing.T) {
	inWorld(t, func(w *world) {
		w.schedule(to(w.start(job{Run: takes(0, machinecron.Permanent(errDown))})), own("@hourly"))
		sleep(119 * time.Minute)
		w.wantRuns("job@1.01:00#1")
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
		runner, other := w.start(j), w.start(j)
		until("1.03:00")
		id := runner.want(202, "POST /cron/job/due", async+", wait=0").RunID
		sleep(5 * time.Second)
		rig.WantText(t, other.want(200, "GET /cron/job/runs/"+id).Body.String(), `"durationMs":5000`, `"progress":"part \u003c1\u003e"`)
		rig.WantText(t, ask(other.StatusPage(), "GET /").Body.String(), "running for 5 s: part &lt;1&gt;")
		attrs := " job=job run=" + id + " attempt=1 tick=2000-01-01T03:00:00Z"
		rig.WantText(t, w.log.String(), `"job started"`+attrs, "msg=billed"+attrs+" day=1999-12-31")
		sleep(time.Minute)
		if got := other.status().Progress; got != strings.Repeat("é", 100)+"…" {
			t.Errorf("got %s", got)
		}
		sleep(time.Hour)
		other.wantOutcomes("succeeded")
	})
}

func TestAJobsHelpersNeedNoServer(t *testing.T) {
	machinecron.Progress(t.Context(), "part 1")
	tick := time.Date(2027, 1, 18, 2, 30, 0, 0, time.FixedZone("CET", 3600))
	if machinecron.Logger(t.Context()) == nil || (machinecron.Run{Tick: tick}).LocalTick().Hour() != 2 || !(machinecron.Run{}).LocalTick().IsZero() {
		t.Error("a helper needs a server")
	}
}

func TestATickThatHasNotStartedWithinItsLimitIsMissed(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: nightly, CatchUp: 30 * day, StartWithin: 2 * time.Hour, Run: takes(0, errDown)}
		w.start(j).stop()
		until("10.14:00")
		r := w.start(j)
		r.poll() // the list calls the job due, so that its loss is stored
		rig.WantText(t, w.log.String(), `count=10 first=2000-01-01T02:30:00Z last=2000-01-10T02:30:00Z cause="too late to start"`)
		r.due(204)
		r.wantState("ok")
		until("11.04:30")
		r.due(500)
		until("11.20:00")
		r.due(500) // a retry has no limit
		w.wantRuns("job@11.02:30#1 job@11.02:30#2")
	})
}
