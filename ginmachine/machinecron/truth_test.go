package machinecron_test

import (
	"context"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// crashInARun has another replica begin the due tick and die, and waits until its lease is over.
func (w *world) crashInARun(j job) {
	j.Run = takes(time.Hour, nil)
	victim := w.start(j)
	victim.want(202, "POST /cron/job/due", async)
	victim.crash()
	sleep(15 * time.Second)
}

func TestATickWhoseLastAttemptDiedCanBeRerun(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily", Attempts: 1}
		r := w.start(j)
		sleep(day)
		w.crashInARun(j)
		r.act(202, "rerun", nights(2, 2))
		r.due(200, 204)
		r.wantLost(0, 1)
		rig.WantNoText(t, r.jobPage(), "Lost ticks")
	})
}

func TestALastAttemptThatDiedIsLoggedWithinAMinute(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily", Attempts: 1}
		r := w.start(j)
		sleep(day)
		w.crashInARun(j)
		w.schedule(to(r), following)
		sleep(45 * time.Second)
		rig.WantText(t, w.log.String(), "job was abandoned", "used up its attempts")
	})
}

func TestALossThatAnActHasStoredIsLoggedAndStaysCounted(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@daily", Attempts: 1, Run: takes(0, errDown)})
		until("4.00:00")
		r.act(200, "resume", "")
		rig.WantText(t, w.log.String(), `msg="ticks were missed" job=job count=2`)
		w.start(job{Schedule: "@daily", CatchUp: forever}).wantLost(2, 0)
		r.act(202, "rerun", nights(2, 3))
		r.due(500, 500, 500, 204)
		r.wantLost(2, 3)
	})
}

func TestAWriterLetsARunReportAfterAnOutage(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily", Attempts: 1, Run: takes(time.Second, nil)}
		runner, other := w.start(j), w.start(j)
		sleep(day)
		runner.want(202, "POST /cron/job/due", async)
		runner.down.Store(true)
		sleep(time.Hour)
		time.AfterFunc(time.Second, func() { runner.down.Store(false) })
		other.due(204)
		other.wantLost(0, 0)
		other.wantOutcomes("succeeded")
	})
}

func TestASkipMissesTheTickOfARunThatDied(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily"}
		r := w.start(j)
		sleep(day)
		w.crashInARun(j)
		r.act(200, "pause", "")
		rig.WantText(t, r.act(200, "resume", `{"skip":true}`), `"missed":[{"first":"2000-01-02T00:00:00Z","last":"2000-01-02T00:00:00Z","count":1}]`)
		r.due(204)
		r.wantLost(1, 0)
		rig.WantText(t, r.jobPage(), "skipped 1 tick)")
	})
}

func TestASkipLeavesTheRunThatIsGoingNoMoreAttempts(t *testing.T) {
	for missed, err := range []error{nil, errDown} {
		inWorld(t, func(w *world) {
			r := w.start(job{Schedule: "@daily", Run: takes(time.Minute, err)})
			sleep(day)
			id := r.want(202, "POST /cron/job/due", async).RunID
			r.act(200, "pause", "")
			if got := r.status(); got.RunningRunID != id || !strings.Contains(r.list(), `"runningRunId":"`+id) {
				t.Errorf("got %+v", got)
			}
			r.act(200, "resume", `{"skip":true}`)
			sleep(time.Hour)
			r.due(204)
			r.wantLost(int64(missed), 0)
			rig.WantNoText(t, r.list(), "runningRunId")
		})
	}
}

func TestARerunDuringTheLastAttemptGetsFreshOnes(t *testing.T) {
	for _, err := range []error{errDown, machinecron.Permanent(errDown)} {
		inWorld(t, func(w *world) {
			r := w.start(job{Schedule: "@daily", Attempts: 1, Run: takes(time.Minute, err)})
			sleep(day)
			r.want(202, "POST /cron/job/due", async)
			r.act(202, "rerun", nights(2, 2))
			sleep(time.Hour)
			r.due(500, 204)
			w.wantRuns("job@2.00:00#1 job@2.00:00#1")
			r.wantLost(0, 1)
		})
	}
}

// afterFourNights has billed the nights 2 to 4, and owes the 5th, which has failed once.
func (w *world) afterFourNights() *replica {
	r := w.start(job{Schedule: "@daily", Attempts: 2, CatchUp: forever, Run: func(ctx context.Context, run machinecron.Run) (any, error) {
		if time.Now().Day() == 5 {
			return takes(time.Second, errDown)(ctx, run)
		}
		return nil, nil
	}})
	for _, status := range []int{200, 200, 200, 500} {
		sleep(day)
		r.due(status)
	}
	return r
}

func TestWithdrawingLosesNothingAndLeavesWhatWasOwedAsItWas(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.afterFourNights()
		before := r.list()
		r.act(202, "rerun", nights(2, 5))
		r.act(202, "rerun", nights(4, 5))
		r.resend.Store(true)
		rig.WantText(t, r.act(200, "withdraw", "")+r.act(200, "withdraw", ""), `{"ticks":4}{"ticks":0}`)
		r.wantLost(0, 0)
		rig.WantText(t, r.list(), regexp.MustCompile(`"dueAt":"[^"]+"`).FindString(before), `"owedTicks":1`)
		sleep(time.Minute)
		r.due(500, 204)
		w.wantRuns("job@2.00:00#1 job@3.00:00#1 job@4.00:00#1 job@5.00:00#1 job@5.00:00#2")
		r.want(403, "POST /cron/job/withdraw")
	})
}

func TestWithdrawingSparesOnlyTheRerunThatIsGoing(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.afterFourNights()
		r.act(202, "rerun", nights(2, 4))
		r.want(202, "POST /cron/job/due", async)
		remote := machinecron.Remote{Client: as("mch_op", to(r)).client(), URL: apiURL}
		for _, want := range []int{2, 0} { // the spared rerun fails meanwhile, and is not retried
			if ticks, err := remote.Withdraw(w.t.Context(), "job"); ticks != want || err != nil {
				t.Errorf("got %d and %v, want %d", ticks, err, want)
			}
			sleep(time.Hour)
		}
		r.wantLost(0, 0)
	})
}

func TestASkipOrAFailureListsNoNightAsLostThatWasBilled(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.afterFourNights()
		r.act(202, "rerun", nights(2, 5))
		r.due(500)
		sleep(time.Minute)
		r.due(500)
		if got := r.status(); got.State != "failing" || !got.LastLoss.IsZero() {
			t.Errorf("got %+v", got)
		}
		rig.WantText(t, w.log.String(), `level=ERROR msg="rerun failed for good`)
		r.act(200, "resume", `{"skip":true}`)
		r.wantLost(1, 1)
		rig.WantText(t, r.list(), `"lost":[{"first":"2000-01-05T00:00:00Z","last":"2000-01-05T00:00:00Z","count":1,"cause":"skipped by an operator"}]`)
	})
}

func TestARerunThatAReleasedReplicaHasRewrittenCountsAsMissed(t *testing.T) {
	for verb, body := range map[string]string{"withdraw": "", "resume": `{"skip":true}`} {
		inWorld(t, func(w *world) {
			r := w.afterFourNights()
			r.act(202, "rerun", nights(4, 5))
			w.storeLedger(regexp.MustCompile(`,"basis":"\w+"(,"before":\{[^}]*\})?`).ReplaceAllString(w.storedLedger(), ""))
			r.act(200, verb, body)
			sleep(time.Hour)
			r.due(204)
			r.wantLost(2, 0)
		})
	}
}

func TestWithdrawingARerunUndoesNeitherACancellationNorASuccess(t *testing.T) {
	for failed, work := range []jobFunc{
		func(context.Context, machinecron.Run) (any, error) { time.Sleep(time.Minute); return nil, nil },
		takes(time.Minute, nil),
	} {
		inWorld(t, func(w *world) {
			r := w.start(job{Schedule: "@daily", Run: work})
			sleep(day)
			r.want(202, "POST /cron/job/due", async)
			r.act(202, "cancel", "")
			r.act(202, "rerun", nights(2, 2))
			sleep(time.Hour)
			r.act(200, "withdraw", "")
			r.due(204)
			r.wantLost(0, int64(failed))
		})
	}
}

func TestALossLeavesALineThoughItsWriterNeverHearsFromTheStoreAgain(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily"}
		writer, reader := w.start(j), w.start(j)
		until("4.00:00")
		writer.readOnly.Store(true)
		writer.act(503, "pause", "")
		writer.readOnly.Store(false)
		writer.failsAfterCommit.Store(true)
		writer.act(503, "pause", "")
		writer.crash()
		reader.wantLost(2, 0)
		if n := strings.Count(w.log.String(), "first=2000-01-02T00:00:00Z last=2000-01-03T00:00:00Z"); n != 1 {
			t.Errorf("got %s", &w.log)
		}
	})
}
