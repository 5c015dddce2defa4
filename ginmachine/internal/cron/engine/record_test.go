package engine_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAJobThatIgnoresItsLimitShowsAsFailingButNeverOverlaps(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Timeout: time.Minute, Run: func(context.Context, machinecron.Run) (any, error) { time.Sleep(time.Hour); return 1, nil }}
		r, other, start := w.Start(j), w.Start(j), time.Now()
		if r.Keyed(500, "k"); time.Since(start) != 62*time.Second || other.JobStatus().State != "failing" {
			t.Errorf("after %s: %+v", time.Since(start), other.JobStatus())
		}
		if got := other.Listed(); got.Problem != "" || !strings.Contains(got.Reason, "it has not stopped") {
			t.Errorf("got %+v", got)
		}
		sleep(58 * time.Minute)
		other.Keyed(409, "k")
		sleep(time.Minute)
		other.Keyed(200, "k")
		other.WantOutcomes("succeeded")
	})
}

func TestACallerHearsOfASuccessThatCannotBeRecordedYet(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Run: takes(time.Second, nil)})
		time.AfterFunc(time.Millisecond, func() { r.Down.Store(true) })
		time.AfterFunc(time.Minute, func() { r.Down.Store(false) })
		if r.Want(200, "POST /cron/job"); !r.Down.Load() {
			t.Error("the caller was kept waiting for the store")
		}
		sleep(time.Minute)
		r.WantOutcomes("succeeded")
	})
}

func TestShutdownRecordsAJobThatWillNotStop(t *testing.T) {
	inWorld(t, func(w *world) {
		r, witness := w.Start(job{Run: func(context.Context, machinecron.Run) (any, error) { time.Sleep(time.Hour); return 1, nil }}), w.Start(job{})
		r.Want(202, "POST /cron/job", async)
		r.Stop()
		r.Down.Store(true) // the process ends
		sleep(15 * time.Second)
		witness.Want(200, "POST /cron/job")
		if witness.WantOutcomes("succeeded cancelled"); witness.JobStatus().Runs["cancelled"] != 1 {
			t.Errorf("got %+v", witness.JobStatus())
		}
		sleep(time.Hour)
	})
}

func TestALargeResultReachesItsCallerButIsNotStored(t *testing.T) {
	inWorld(t, func(w *world) {
		large := strings.Repeat("x", 17<<10)
		r := w.Start(job{Run: func(context.Context, machinecron.Run) (any, error) { return large, nil }})
		got := r.Want(200, "POST /cron/job")
		rig.WantText(t, got.Body.String(), large)
		rig.WantNoText(t, r.Want(200, "GET /cron/job/runs/"+got.RunID).Body.String(), "result")
	})
}

func TestACallerHearsOfASuccessThatAShutdownLeavesUnrecorded(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Run: takes(time.Second, nil)})
		time.AfterFunc(time.Millisecond, func() { r.Down.Store(true) })
		time.AfterFunc(2*time.Second, r.Stop)
		r.Want(200, "POST /cron/job")
		sleep(time.Second)
		rig.WantText(t, w.Log.String(), "cannot record the run")
	})
}

func TestAStuckRunIsLoggedEvenWhileTheStoreIsDown(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Run: func(context.Context, machinecron.Run) (any, error) { time.Sleep(time.Minute); return nil, nil }})
		time.AfterFunc(time.Second, func() { r.Down.Store(true) })
		r.Want(500, "POST /cron/job")
		rig.WantText(t, w.Log.String(), "it has not stopped")
		sleep(time.Minute)
	})
}
