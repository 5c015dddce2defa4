package engine_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestResumingRewindsOnlyIfTheStoresClockAgrees(t *testing.T) {
	for name, tc := range map[string]struct {
		storeAhead time.Duration
		clockErr   error
		wantStatus int
		wantRuns   string
	}{
		"it agrees":                        {storeAhead: time.Second, wantStatus: 200, wantRuns: "job@1.00:01#1"},
		"this replica is behind":           {storeAhead: 5 * time.Minute, wantStatus: 200},
		"this replica is ahead":            {storeAhead: -5 * time.Minute, wantStatus: 200},
		"the store does not tell the time": {clockErr: errDown, wantStatus: 503},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.StoreLedger(`{"version":1,"mark":"2000-01-01T00:05:00Z","source":{"schedule":"* * * * *"}}`)
				r := w.StartOn(&link{Backend: w.Store, Clock: func() (time.Time, error) { return time.Now().Add(tc.storeAhead), tc.clockErr }}, job{Schedule: "* * * * *"})
				rig.WantNoText(t, r.Act(tc.wantStatus, "resume", ""), "may have been")
				sleep(time.Minute)
				r.Drain()
				w.WantRuns(tc.wantRuns)
			})
		})
	}
}

func TestAPauseHoldsOnEveryReplicaAndCountsAsAnOutage(t *testing.T) {
	for body, tc := range map[string]struct {
		runs   string
		missed int64
	}{"": {runs: " job@5.00:00#1 job@6.00:00#1", missed: 2}, `{"skip":true}`: {missed: 4}} {
		inWorld(t, func(w *world) {
			j := job{Schedule: "@daily", CatchUp: 2 * day, Run: takes(time.Minute, nil)}
			r := w.Start(j)
			until("2.00:00")
			r.Want(202, "POST /cron/job/due", async)
			r.Act(200, "pause", "")
			r.WantState("paused")
			until("3.00:00")
			r.Act(200, "pause", "{}")
			r.WantOutcomes("succeeded")
			r.Stop()

			j.Schedule = "0 0 * 1 *"
			r = w.Start(j)
			until("6.11:50")
			w.Schedule(to(r), following)
			until("6.12:00")
			r.Due(204)
			rig.WantText(t, r.Keyed(409, "k").Body.String(), `"code":"job_paused"`)
			rig.WantText(t, r.List(), `"dueAt":null`, `"paused":{"act":"pause","machineId":"mch_op","at":"2000-01-02T00:00:00.1Z"}`)
			if got := r.JobStatus(); got.Late != 0 || got.PausedBy != "mch_op" || got.OwedTicks != 2 {
				t.Errorf("got %+v", got)
			}
			r.Act(200, "resume", body)
			if got := r.JobStatus(); got.Late != 0 {
				t.Errorf("on resuming: got %+v", got)
			}
			sleep(5 * time.Minute)
			w.WantRuns("job@2.00:00#1" + tc.runs)
			r.WantLost(tc.missed, 0)
			rig.WantText(t, w.Log.String(), "act=pause machine=mch_op", "act=resume machine=mch_op")
		})
	}
}

func TestResumingRewindsAMarkThatIsAhead(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@hourly"})
		r.Keyed(200, "job@2000-01-01T02:00:00Z") // as the clock that was ahead would have
		w.StoreLedger(`{"version":1,"mark":"2000-01-11T00:00:00Z","source":{"schedule":"@hourly","since":"2000-01-11T00:00:00Z"}}`)
		r.WantState("late")
		r.Act(200, "resume", "")
		r.WantState("ok")
		sleep(day) // which outlasts the key
		w.Start(job{Schedule: "@hourly", CatchUp: day}).Due(200, 200)
		w.WantRuns("job@1.02:00#1 job@1.01:00#1 job@1.03:00#1")
	})
}

func TestResumingLeavesAMarkThatIsOnlyAClocksSkewAhead(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@every 10s"})
		w.StoreLedger(`{"version":1,"mark":"2000-01-01T00:00:10Z","source":{"schedule":"@every 10s"}}`)
		r.Act(200, "resume", "")
		sleep(10 * time.Second)
		r.Due(204)
	})
}

func TestACancelledRunStopsOnAnyReplicaAndItsTickIsNotRetried(t *testing.T) {
	for name, crashes := range map[string]bool{"it stops": false, "its replica dies first": true} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				j := job{Schedule: "@daily", Run: takes(4*time.Minute, nil)}
				runner, other := w.Start(j), w.Start(j)
				rig.WantText(t, other.Act(409, "cancel", ""), "The job is not running")
				sleep(day)
				runner.Want(202, "POST /cron/job/due", async)
				other.Act(202, "cancel", "")
				if crashes {
					runner.Crash()
				} else {
					sleep(5 * time.Second)
					other.WantOutcomes("cancelled")
					rig.WantText(t, other.JobPage(), "an operator cancelled the run", "<b>cancel</b> by mch_op")
				}
				sleep(time.Hour)
				other.Due(204)
				other.WantLost(0, 1)
				other.WantState("failing")
				rig.WantText(t, w.Log.String(), `level=ERROR msg="tick failed for good" job=job tick=2000-01-02T00:00:00Z cause="cancelled by an operator"`)
			})
		})
	}
}

func TestARunThatSucceedsDespiteItsCancellationCounts(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily", Run: func(context.Context, machinecron.Run) (any, error) { time.Sleep(time.Minute); return 1, nil }})
		sleep(day)
		r.Want(202, "POST /cron/job/due", async)
		r.Act(202, "cancel", "")
		sleep(time.Minute)
		r.WantOutcomes("succeeded")
		r.WantLost(0, 0)
	})
}

func TestASkipLeavesTheRunThatIsGoingNoMoreAttempts(t *testing.T) {
	for missed, err := range []error{nil, errDown} {
		inWorld(t, func(w *world) {
			r := w.Start(job{Schedule: "@daily", Run: takes(time.Minute, err)})
			sleep(day)
			id := r.Want(202, "POST /cron/job/due", async).RunID
			r.Act(200, "pause", "")
			if got := r.JobStatus(); got.RunningRunID != id || !strings.Contains(r.List(), `"runningRunId":"`+id) {
				t.Errorf("got %+v", got)
			}
			r.Act(200, "resume", `{"skip":true}`)
			sleep(time.Hour)
			r.Due(204)
			r.WantLost(int64(missed), 0)
			rig.WantNoText(t, r.List(), "runningRunId")
		})
	}
}

func TestAnActThatATransactionHasBlockedWasNotDone(t *testing.T) {
	inWorld(t, func(w *world) {
		r, faulty := startFaulty(w, job{})
		faulty.refuse = func() error { return store.ErrHeld }
		rig.WantText(t, r.Act(503, "pause", ""), "An open transaction holds the job")
	})
}
