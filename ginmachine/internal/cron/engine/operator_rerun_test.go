package engine_test

import (
	"context"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestATallyOutlastsTheHistory(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@hourly"})
		sleep(50 * day)
		r.Due(200)
		id := r.Rerun(`{"from":"2000-01-01T01:00:00Z","to":"2000-02-11T16:00:00Z"}`)
		r.Due(slices.Repeat([]int{200}, 120)...)
		r.Act(200, "withdraw", "")
		r.Act(200, "pause", "")
		r.WantTally(wire.RerunTally{ID: id, Ticks: 1000, Succeeded: 120, Dropped: 880})
	})
}

func TestRerunningTheLostTicksQueuesThoseOfEverySchedule(t *testing.T) {
	inWorld(t, func(w *world) {
		old := w.Start(job{Schedule: nightly})
		until("3.03:00")
		old.Due(200)
		for _, schedule := range []string{"0 4 * * 0", "0 5 * * 0", "0 6 * * 0", "0 7 * * 0"} {
			w.Deploy(schedule).Due(204)
		}
		r := w.Start(job{Schedule: "0 12 * * *"})
		until("4.13:00")
		r.Due(200)

		remote := machinecron.Remote{Client: as("mch_op", to(r)).Client(), URL: apiURL}
		for _, want := range []int{3, 3} {
			if ticks, err := remote.RerunLost(w.T.Context(), "job"); ticks != want || err != nil {
				t.Errorf("got %d and %v, want %d", ticks, err, want)
			}
		}
		r.Drain()
		if got := r.Act(202, "rerun", `{"lost":true}`); got != `{"ticks":0}` {
			t.Errorf("with nothing lost: got %s", got)
		}
		r.Due(204)
		w.WantRuns("job@3.02:30#1 job@4.12:00#1 job@1.02:30#1 job@2.02:30#1 job@3.12:00#1")
	})
}

func TestARangeIsRefusedWhileItsNightIsOwedUnderAnotherSchedule(t *testing.T) {
	inWorld(t, func(w *world) {
		w.Deploy(nightly).Act(200, "pause", "")
		until("2.12:00")
		r := w.Deploy("0 3 * * *")
		rig.WantText(t, r.Act(400, "rerun", `{"from":"2000-01-02T00:00:00Z","to":"2000-01-02T11:00:00Z"}`), "2000-01-02T02:30:00Z is still owed under an earlier schedule")
		r.Act(200, "resume", "")
		r.Drain()
		w.WantRuns("job@1.02:30#1 job@2.02:30#1")
	})
}

func TestARerunThatFollowsACancellationAtOnceIsNotCancelled(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily", Run: takes(time.Minute, nil)})
		sleep(day)
		r.Want(202, "POST /cron/job/due", async)
		r.Act(202, "cancel", "")
		r.Act(202, "rerun", nights(2, 2))
		sleep(5 * time.Second)
		r.Due(200, 204)
		w.WantRuns("job@2.00:00#1 job@2.00:00#1")
	})
}

func TestRerunsRunOnceEachOldestFirstWhenNoOtherTickIsDue(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily", StartWithin: time.Hour}
		r := w.Start(j)
		for range 4 {
			sleep(day)
			r.Due(200)
		}
		r.Resend.Store(true)
		rig.WantText(t, r.Act(202, "rerun", nights(3, 5)), `{"ticks":3,"rerunId":"rerun_`)
		r.Act(202, "rerun", nights(2, 4))
		r.Due(200)
		r.Stop()
		until("9.00:00")
		j.Schedule = "0 0 * 1 *"
		r = w.Start(j)
		r.Drain()
		w.WantRuns("job@2.00:00#1 job@3.00:00#1 job@4.00:00#1 job@5.00:00#1 " + "job@2.00:00#1 job@9.00:00#1 job@3.00:00#1 job@4.00:00#1 job@5.00:00#1")
		r.WantLost(3, 0)
		if n := strings.Count(w.Log.String(), "act=rerun"); n != 2 {
			t.Errorf("%d reruns were logged", n)
		}
	})
}

func TestARerunOfATickThatIsStillOwedRunsItOnceWithFreshAttempts(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily", Attempts: 2, Run: takes(0, errDown)})
		sleep(day)
		r.Due(500)
		r.Act(200, "pause", "")
		r.Act(202, "rerun", nights(2, 2))
		r.Due(204)
		until("3.00:00")
		r.Act(200, "resume", "")
		w.Schedule(to(r), following)
		sleep(time.Hour)
		w.WantRuns("job@2.00:00#1 job@3.00:00#1 job@2.00:00#1 job@3.00:00#2 job@2.00:00#2")
		r.WantLost(0, 2)
	})
}

func TestARerunOfTheRunningTickIsThatRun(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily", Run: takes(time.Minute, nil)})
		sleep(day)
		r.Want(202, "POST /cron/job/due", async)
		r.Act(202, "rerun", nights(2, 2))
		sleep(time.Minute)
		r.Due(204)
	})
}

func TestALostTickThatLaterSucceedsIsNoLongerListed(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily"})
		until("7.00:00")
		r.Due(200)
		rig.WantText(t, ask(r.StatusPage(), "GET /").Body.String(), "1 ok; 5 ticks lost")
		r.Keyed(200, "job@2000-01-04T00:00:00Z")
		r.Keyed(200, "job@2000-01-05T12:00:00Z")
		rig.WantText(t, r.JobPage(), "2 overtaken: 2000-01-02", "2 overtaken: 2000-01-05")
		r.Act(202, "rerun", nights(2, 6))
		r.Drain()
		rig.WantNoText(t, r.JobPage()+ask(r.StatusPage(), "GET /").Body.String(), "overtaken", " lost")
		r.WantLost(5, 0) // a counter only rises
	})
}

func TestARerunDuringTheLastAttemptGetsFreshOnes(t *testing.T) {
	for _, err := range []error{errDown, machinecron.Permanent(errDown)} {
		inWorld(t, func(w *world) {
			r := w.Start(job{Schedule: "@daily", Attempts: 1, Run: takes(time.Minute, err)})
			sleep(day)
			r.Want(202, "POST /cron/job/due", async)
			r.Act(202, "rerun", nights(2, 2))
			sleep(time.Hour)
			r.Due(500, 204)
			w.WantRuns("job@2.00:00#1 job@2.00:00#1")
			r.WantLost(0, 1)
		})
	}
}

// afterFourNights has billed the nights 2 to 4, and owes the 5th, which has failed once.
func afterFourNights(w *world) *replica {
	r := w.Start(job{Schedule: "@daily", Attempts: 2, CatchUp: forever, Run: func(ctx context.Context, run machinecron.Run) (any, error) {
		if time.Now().Day() == 5 {
			return takes(time.Second, errDown)(ctx, run)
		}
		return nil, nil
	}})
	for _, status := range []int{200, 200, 200, 500} {
		sleep(day)
		r.Due(status)
	}
	return r
}

func TestWithdrawingLosesNothingAndLeavesWhatWasOwedAsItWas(t *testing.T) {
	inWorld(t, func(w *world) {
		r := afterFourNights(w)
		before := r.List()
		r.Act(202, "rerun", nights(2, 5))
		r.Act(202, "rerun", nights(4, 5))
		r.Resend.Store(true)
		rig.WantText(t, r.Act(200, "withdraw", "")+r.Act(200, "withdraw", ""), `{"ticks":4}{"ticks":0}`)
		r.WantLost(0, 0)
		rig.WantText(t, r.List(), regexp.MustCompile(`"dueAt":"[^"]+"`).FindString(before), `"owedTicks":1`)
		sleep(time.Minute)
		r.Due(500, 204)
		w.WantRuns("job@2.00:00#1 job@3.00:00#1 job@4.00:00#1 job@5.00:00#1 job@5.00:00#2")
		r.Want(403, "POST /cron/job/withdraw")
	})
}

func TestWithdrawingSparesOnlyTheRerunThatIsGoing(t *testing.T) {
	inWorld(t, func(w *world) {
		r := afterFourNights(w)
		r.Act(202, "rerun", nights(2, 4))
		r.Want(202, "POST /cron/job/due", async)
		remote := machinecron.Remote{Client: as("mch_op", to(r)).Client(), URL: apiURL}
		for _, want := range []int{2, 0} { // the spared rerun fails meanwhile, and is not retried
			if ticks, err := remote.Withdraw(w.T.Context(), "job"); ticks != want || err != nil {
				t.Errorf("got %d and %v, want %d", ticks, err, want)
			}
			sleep(time.Hour)
		}
		r.WantLost(0, 0)
	})
}

func TestASkipOrAFailureListsNoNightAsLostThatWasBilled(t *testing.T) {
	inWorld(t, func(w *world) {
		r := afterFourNights(w)
		r.Act(202, "rerun", nights(2, 5))
		r.Due(500)
		sleep(time.Minute)
		r.Due(500)
		if got := r.JobStatus(); got.State != "failing" || !got.LastLoss.IsZero() {
			t.Errorf("got %+v", got)
		}
		rig.WantText(t, w.Log.String(), `level=ERROR msg="rerun failed for good`)
		r.Act(200, "resume", `{"skip":true}`)
		r.WantLost(1, 1)
		rig.WantText(t, r.List(), `"lost":[{"first":"2000-01-05T00:00:00Z","last":"2000-01-05T00:00:00Z","count":1,"cause":"skipped by an operator"}]`)
	})
}

func TestARerunThatAReleasedReplicaHasRewrittenCountsAsMissed(t *testing.T) {
	for verb, body := range map[string]string{"withdraw": "", "resume": `{"skip":true}`} {
		inWorld(t, func(w *world) {
			r := afterFourNights(w)
			r.Act(202, "rerun", nights(4, 5))
			w.StoreLedger(regexp.MustCompile(`,"basis":"\w+"(,"before":\{[^}]*\})?`).ReplaceAllString(w.StoredLedger(), ""))
			r.Act(200, verb, body)
			sleep(time.Hour)
			r.Due(204)
			r.WantLost(2, 0)
		})
	}
}

func TestWithdrawingARerunUndoesNeitherACancellationNorASuccess(t *testing.T) {
	for failed, work := range []jobFunc{
		func(context.Context, machinecron.Run) (any, error) { time.Sleep(time.Minute); return nil, nil },
		takes(time.Minute, nil),
	} {
		inWorld(t, func(w *world) {
			r := w.Start(job{Schedule: "@daily", Run: work})
			sleep(day)
			r.Want(202, "POST /cron/job/due", async)
			r.Act(202, "cancel", "")
			r.Act(202, "rerun", nights(2, 2))
			sleep(time.Hour)
			r.Act(200, "withdraw", "")
			r.Due(204)
			r.WantLost(0, int64(failed))
		})
	}
}
