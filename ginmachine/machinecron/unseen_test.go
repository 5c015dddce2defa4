package machinecron_test

import (
	"context"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func (r *replica) wantState(want string) {
	r.t.Helper()
	sleep(0)
	if got := r.status(); got.State != want {
		r.t.Errorf("got %+v, want %s", got, want)
	}
}

func TestAClockThatWasAheadMakesTheJobLateAndSaysWhy(t *testing.T) {
	for name, ticks := range map[string]int{"at first boot": 0, "at a tick": 1} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				r := w.start(job{Schedule: "@hourly"})
				for range ticks {
					sleep(time.Hour)
					r.due(200)
				}
				w.storeLedger(strings.ReplaceAll(w.storedLedger(), "2000-01-01T", "2000-01-11T"))
				rig.WantText(t, r.list(), `"state":"late"`)
				if got := r.status(); got.Late != 10*day {
					t.Errorf("got %+v", got)
				}
				rig.WantText(t, w.log.String(), "a clock was ahead")
				rig.WantText(t, ask(r.StatusPage(), "GET /").Body.String(), "a clock was ahead", "2000-01-11")
			})
		})
	}
}

func TestLatenessShowsABacklog(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "*/10 * * * *", CatchUp: week, Timeout: time.Hour, Run: takes(20*time.Minute, nil)})
		w.schedule(to(r), following)
		sleep(4*time.Hour + 5*time.Minute)
		if got := r.status().Late; got < 110*time.Minute || got > 130*time.Minute {
			t.Errorf("got %s", got)
		}
	})
}

func TestALongRunThatHoldsUpNoTickIsNotLate(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@hourly", Timeout: time.Hour, Run: takes(50*time.Minute, nil)})
		w.schedule(to(r), following)
		sleep(100 * time.Minute)
		if got := r.status(); got.Late != 0 || got.State != "running" {
			t.Errorf("got %+v", got)
		}
	})
}

func TestOnlyATicksSuccessEndsItsFailing(t *testing.T) {
	for _, attempts := range []int{1, 5} {
		inWorld(t, func(w *world) {
			broken := w.start(job{Schedule: "@daily", Attempts: attempts, Run: takes(0, errDown)})
			mended := w.start(job{Schedule: "@daily"})
			sleep(day)
			broken.due(500)
			for _, key := range []string{"", "by hand", "job@2000-01-02T00:00:07Z", "job@2000-01-09T00:00:00Z"} {
				mended.keyed(200, key)
				mended.wantState("failing")
			}
			mended.keyed(200, "job@2000-01-02T00:00:00Z")
			mended.wantState("ok")
			sleep(day)
			broken.due(500)
			sleep(day)
			mended.due(200)
			mended.wantState("ok")
		})
	}
}

func TestARunThatADeployCancelledIsNoFailureWhileItsRetryGoesWell(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily", Run: takes(4*time.Minute, nil)}
		old, current := w.start(j), w.start(j)
		sleep(day)
		old.want(202, "POST /cron/job/due", async)
		old.stop()
		current.wantState("ok")
		sleep(2 * time.Minute)
		current.wantState("late")
		current.want(202, "POST /cron/job/due", async)
		current.wantState("running")
	})
}

func TestACancelledRunThatNothingWillRetryIsAFailure(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Run: takes(time.Minute, nil)}
		old, current := w.start(j), w.start(j)
		old.want(202, "POST /cron/job", async)
		old.stop()
		current.wantState("failing")
	})
}

func TestASpoiltLedgerFailsOnlyItsOwnJob(t *testing.T) {
	for stored, cause := range map[string]string{
		`{"mark":<b>`:    "invalid character",
		`{"version":99}`: "version 99",
		`{"version":1,"queue":[{"first":"2000-01-01T00:00:00Z","last":"2000-01-01T00:00:00Z"}]}`: "queue",
	} {
		inWorld(t, func(w *world) {
			w.storeLedger(stored)
			r := w.start(job{Schedule: "@hourly"}, job{Name: "other", Schedule: "@hourly"})
			w.schedule(to(r), following)
			sleep(time.Hour)
			w.wantRuns("other@1.01:00#1")
			r.wantState("failing")
			rig.WantText(t, r.want(503, "POST /cron/job/due").Body.String(), "cannot be read")
			page := ask(r.StatusPage(), "GET /").Body.String()
			rig.WantText(t, page, "1 failing, 1 ok", cause)
			rig.WantText(t, w.log.String(), "cannot be read", cause)
			rig.WantNoText(t, w.log.String()+page, "does not answer")
			if _, err := r.History(t.Context()); err != nil || w.storedLedger() != stored {
				t.Errorf("got %v, and the ledger %s", err, w.storedLedger())
			}
		})
	}
}

type panicsInJSON struct{}

func (panicsInJSON) MarshalJSON() ([]byte, error) { panic("no JSON") }

func TestAResultThatDoesNotEncodeIsASuccessWithoutOne(t *testing.T) {
	for _, result := range []any{math.NaN(), func() {}, panicsInJSON{}} {
		inWorld(t, func(w *world) {
			r := w.start(job{Schedule: "@daily", Run: func(context.Context, machinecron.Run) (any, error) { return result, nil }})
			sleep(day)
			rig.WantText(t, r.want(200, "POST /cron/job/due").Body.String(), `"result":null`)
			sleep(time.Hour)
			r.due(204)
			rig.WantText(t, w.log.String(), `WARN msg="the job's result does not encode as JSON`)
		})
	}
}

func TestTheLongestDurationsDoNotOverflow(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@daily", CatchUp: math.MaxInt64, Timeout: math.MaxInt64, Run: takes(time.Minute, errDown)})
		sleep(3 * day)
		rig.WantText(t, w.trigger(to(r), machinecron.TriggerConfig{Due: true, Timeout: math.MaxInt64}), "did not succeed (failed")
		r.due(204)
		sleep(10 * time.Second)
		r.due(500, 204)
		w.wantRuns("job@2.00:00#1 job@2.00:00#2")
	})
}

func TestALossIsLoggedOnceThoughTheStoresReplyIsLost(t *testing.T) {
	for name, lose := range map[string]func(*link){
		"for good":         func(l *link) { l.loseReplies.Store(1) },
		"and it is resent": func(l *link) { l.resend.Store(true) },
	} {
		inWorld(t, func(w *world) {
			r := w.start(job{Schedule: "@daily", Attempts: 1, Run: takes(time.Second, errDown)})
			sleep(day)
			r.want(202, "POST /cron/job/due", async)
			lose(r.link)
			sleep(time.Minute)
			r.due(204)
			if n := strings.Count(w.log.String(), "used up its attempts"); n != 1 {
				t.Errorf("%s: it was logged %d times", name, n)
			}
		})
	}
}

func TestA503CanBeRetriedUnderTheSameRunID(t *testing.T) {
	for _, elsewhere := range []bool{false, true} {
		inWorld(t, func(w *world) {
			const id = "Cron-Run-Id: run_0123456789abcdef"
			j := job{Schedule: "@hourly", Attempts: 1}
			r := w.start(j)
			sleep(time.Hour)
			r.loseReplies.Store(1)
			r.want(503, "POST /cron/job/due", id)
			if elsewhere {
				r = w.start(j)
			}
			if got := r.status(); got.State != "ok" {
				t.Errorf("a run that never started left %+v", got)
			}
			r.want(200, "POST /cron/job/due", id)
			r.wantOutcomes("succeeded")
			w.wantRuns("job@1.01:00#1")
		})
	}
}

func TestA503CanBeRetriedAsSoonAsTheStoreIsBack(t *testing.T) {
	inWorld(t, func(w *world) {
		const id = "Cron-Run-Id: run_0123456789abcdef"
		r := w.start(job{})
		r.failsAfterCommit.Store(true)
		r.want(503, "POST /cron/job", id)
		sleep(1100 * time.Millisecond)
		r.down.Store(false)
		r.want(200, "POST /cron/job", id)
		sleep(time.Minute)
		r.wantOutcomes("succeeded")
	})
}

func TestScheduledJobsInMemoryGetOneWarning(t *testing.T) {
	for schedule, want := range map[string]int{"": 0, "@daily": 1} {
		for _, store := range []machinecron.Store{nil, machinecron.NewMemoryStore()} {
			var log rig.Log
			jobs := []job{{Name: "a", Schedule: schedule, Run: takes(0, nil)}, {Name: "b", Schedule: schedule, Run: takes(0, nil)}}
			_, err := machinecron.NewServer(t.Context(), machinecron.Config{Jobs: jobs, Store: store, Logger: log.Logger()})
			if err != nil || strings.Count(log.String(), "WARN") != want {
				t.Errorf("%q: got %v and %s", schedule, err, &log)
			}
		}
	}
}

func TestAJobThatVanishesFromTheStoreIsLoggedOnce(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@daily"})
		r.act(200, "pause", "")
		rig.WantNoText(t, w.log.String(), "ERROR")
		r.Backend = store.NewMemory(store.DefaultLimits)
		r.wantState("ok")
		r.list()
		if n := strings.Count(w.log.String(), `level=ERROR msg="the store has lost the job`); n != 1 {
			t.Errorf("got %s", &w.log)
		}
	})
}
