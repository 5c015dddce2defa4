package engine_test

import (
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestA503CanBeRetriedUnderTheSameRunID(t *testing.T) {
	for _, elsewhere := range []bool{false, true} {
		inWorld(t, func(w *world) {
			const id = "Cron-Run-Id: run_0123456789abcdef"
			j := job{Schedule: "@hourly", Attempts: 1}
			r := w.Start(j)
			sleep(time.Hour)
			r.LoseReplies.Store(1)
			r.Want(503, "POST /cron/job/due", id)
			if elsewhere {
				r = w.Start(j)
			}
			if got := r.JobStatus(); got.State != "ok" {
				t.Errorf("a run that never started left %+v", got)
			}
			r.Want(200, "POST /cron/job/due", id)
			r.WantOutcomes("succeeded")
			w.WantRuns("job@1.01:00#1")
		})
	}
}

func TestA503CanBeRetriedAsSoonAsTheStoreIsBack(t *testing.T) {
	inWorld(t, func(w *world) {
		const id = "Cron-Run-Id: run_0123456789abcdef"
		r := w.Start(job{})
		r.FailsAfterCommit.Store(true)
		r.Want(503, "POST /cron/job", id)
		sleep(1100 * time.Millisecond)
		r.Down.Store(false)
		r.Want(200, "POST /cron/job", id)
		sleep(time.Minute)
		r.WantOutcomes("succeeded")
	})
}

func TestALostReplyFromTheStoreCostsNoAttemptAndDoublesNothing(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@hourly", Attempts: 1})
		sleep(time.Hour)
		r.LoseReplies.Store(1)
		r.Due(503)
		sleep(time.Second)
		r.Resend.Store(true)
		r.Due(200, 204)
		w.WantRuns("job@1.01:00#1")
		if got := r.JobStatus(); got.Runs["succeeded"] != 1 || strings.Contains(w.Log.String(), "cannot record") {
			t.Errorf("got %+v", got)
		}
	})
}

func TestACommitThatWasNotMadeLeavesNoRun(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{})
		r.ReadOnly.Store(true)
		r.Want(503, "POST /cron/job")
		r.ReadOnly.Store(false)
		sleep(time.Minute)
		if loads := r.Loads.Load(); loads > 10 {
			t.Errorf("the replica keeps trying to undo the run: %d reads", loads)
		}
		r.WantOutcomes("")
	})
}

func TestAJobThatCannotBeChangedNowIsBusy(t *testing.T) {
	for name, err := range map[string]error{"a transaction holds it": store.ErrHeld, "others keep getting in first": nil} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				r, faulty := startFaulty(w, job{})
				faulty.refuse = func() error { return err }
				r.Want(409, "POST /cron/job")
				w.WantRuns("")
				rig.WantNoText(t, w.Log.String(), "the store failed")
			})
		})
	}
}

func TestABeginWhoseWriteIsSentTwiceRunsOnce(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{})
		r.Resend.Store(true)
		r.Want(200, "POST /cron/job")
		w.WantRuns("job@none#1")
	})
}
