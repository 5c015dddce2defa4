package machinecron_test

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// listed returns the first job of the list, as an operator sees it.
func (r *replica) listed() wire.ListedJob {
	r.t.Helper()
	var list wire.Listing
	if err := json.Unmarshal(r.want(200, "GET /cron", asOperator).Body.Bytes(), &list); err != nil || len(list.Jobs) == 0 {
		r.t.Fatalf("got %+v and %v", list, err)
	}
	return list.Jobs[0]
}

// rerun asks for a rerun, and returns the ID of the request.
func (r *replica) rerun(body string) string {
	r.t.Helper()
	var acted wire.Acted
	if err := json.Unmarshal([]byte(r.act(202, "rerun", body)), &acted); err != nil {
		r.t.Fatal(err)
	}
	return acted.RerunID
}

func (r *replica) wantTally(want wire.RerunTally) {
	r.t.Helper()
	sleep(0)
	if got := r.listed().RerunTallies; !slices.Contains(got, want) {
		r.t.Errorf("got the tallies %+v, want %+v", got, want)
	}
}

// wantState checks that the status, the list and the page agree on a state.
func (r *replica) wantStateEverywhere(want string) {
	r.t.Helper()
	sleep(0)
	status, listed := r.status(), r.listed()
	if status.State != want || listed.State != want {
		r.t.Errorf("got %+v and %+v, want %s", status, listed, want)
	}
	if page := r.jobPage(); !strings.Contains(page, "never run") {
		rig.WantText(r.t, page, "<h1>job: "+want)
	}
}

// failingOn is a job that fails for the ticks of those days.
func failingOn(days ...int) jobFunc {
	return func(_ context.Context, run machinecron.Run) (any, error) {
		if slices.Contains(days, run.Tick.Day()) {
			return nil, errDown
		}
		return "done", nil
	}
}

// committing is a job that works for a time, commits with Complete, and then goes on
// for another time. It ignores the end of its context.
func committing(db *sql.DB, before, after time.Duration) jobFunc {
	return func(ctx context.Context, _ machinecron.Run) (any, error) {
		ctx = context.WithoutCancel(ctx)
		time.Sleep(before)
		tx, err := db.BeginTx(ctx, nil)
		if err != nil {
			return nil, err
		}
		if err := sqlstore.Complete(ctx, tx.ExecContext); err != nil {
			return nil, errors.Join(err, tx.Rollback())
		}
		err = tx.Commit()
		time.Sleep(after)
		return "done", err
	}
}

func TestARerunOfAnotherNightDoesNotEndAFailure(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@daily", Attempts: 1, Run: failingOn(3)})
		for _, status := range []int{200, 500} {
			sleep(day)
			r.due(status)
		}
		r.rerun(nights(2, 2))
		r.due(200)
		r.wantStateEverywhere("failing")
		rig.WantText(t, r.listed().Reason, errDown.Error())
	})
}

func TestEveryReaderShowsOneStateAfterRunsByHand(t *testing.T) {
	inWorld(t, func(w *world) {
		w.start(job{Run: takes(0, errDown)}).want(500, "POST /cron/job")
		slow := job{Run: takes(time.Minute, nil)}
		old, current := w.start(slow), w.start(slow)
		old.want(202, "POST /cron/job", async)
		old.stop()
		current.want(202, "POST /cron/job", async)
		current.wantStateEverywhere("failing")
		sleep(time.Minute)
		current.wantStateEverywhere("ok")
	})
}

func TestARunThatCommittedAndFrozeIsNeverShownAsFailed(t *testing.T) {
	for name, tc := range map[string]struct {
		forgetful bool
		wantLog   string
	}{
		"the ledger knows of the commit":          {wantLog: `msg="job succeeded" job=job machine=mch_a run=run_frozen`},
		"a replica of 30d7acd has rewritten that": {forgetful: true, wantLog: "the history has its outcome"},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				db := w.useSQLite()
				frozen, other := w.start(job{Schedule: "@daily", Run: committing(db, 0, time.Second)}), w.start(job{Schedule: "@daily"})
				sleep(day)
				frozen.want(202, "POST /cron/job/due", async, "Cron-Run-Id: run_frozen0123456789")
				frozen.down.Store(true)
				sleep(time.Minute)
				for range 101 {
					other.want(200, "POST /cron/job")
				}
				if tc.forgetful {
					w.rewriteAs30d7acd()
				}
				frozen.down.Store(false)
				sleep(time.Minute)
				other.wantStateEverywhere("ok")
				rig.WantNoText(t, other.want(200, "GET /cron/job/runs").Body.String()+w.log.String(), `"outcome":"failed"`, "did not succeed")
				rig.WantText(t, w.log.String(), tc.wantLog)
			})
		})
	}
}

// rewriteAs30d7acd drops the ledger's fields that a replica of 30d7acd does not know, as each of its writes does.
func (w *world) rewriteAs30d7acd() {
	var fields map[string]json.RawMessage
	if err := json.Unmarshal([]byte(w.storedLedger()), &fields); err != nil {
		w.t.Fatal(err)
	}
	for _, name := range []string{"lastRun", "failureReason", "closedRuns", "rerunRequests"} {
		delete(fields, name)
	}
	rewritten, _ := json.Marshal(fields)
	w.storeLedger(string(rewritten))
}

func TestAFailureThatAReplicaOf30d7acdStoredStillShows(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Run: takes(0, errDown)})
		r.want(500, "POST /cron/job")
		w.rewriteAs30d7acd()
		r.wantStateEverywhere("failing")
		rig.WantText(t, r.listed().Reason, errDown.Error())
	})
}

func TestARerunThatIsAskedForAfterTheCommitRunsAgain(t *testing.T) {
	for name, verbs := range map[string][]string{"while the run goes on": nil, "after a cancellation": {"cancel"}} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				r := w.start(job{Schedule: "@daily", Run: committing(w.useSQLite(), 0, time.Minute)})
				sleep(day)
				r.want(202, "POST /cron/job/due", async)
				for _, verb := range verbs {
					r.act(202, verb, "")
				}
				r.rerun(nights(2, 2))
				id := r.rerun(nights(2, 2))
				sleep(2 * time.Minute)
				r.wantTally(wire.RerunTally{ID: id, Ticks: 1})
				r.due(200, 204)
				r.wantTally(wire.RerunTally{ID: id, Ticks: 1, Succeeded: 1})
			})
		})
	}
}

func TestARerunThatLooksFailedAndThenCommitsHasSucceeded(t *testing.T) {
	for outcome, cutOff := range map[string]bool{"timed_out": false, "abandoned": true} {
		t.Run(outcome, func(t *testing.T) {
			inWorld(t, func(w *world) {
				j := job{Schedule: "@daily", Attempts: 1, Timeout: 30 * time.Second, Run: committing(w.useSQLite(), time.Minute, 0)}
				runner, reader := w.start(j), w.start(j)
				sleep(day)
				id := reader.rerun(nights(2, 2))
				runner.want(202, "POST /cron/job/due", async)
				runner.down.Store(cutOff)
				sleep(50 * time.Second)
				reader.wantOutcomes(outcome)
				reader.wantTally(wire.RerunTally{ID: id, Ticks: 1})
				sleep(time.Minute)
				reader.wantTally(wire.RerunTally{ID: id, Ticks: 1, Succeeded: 1})
			})
		})
	}
}

func TestATallyOutlastsTheHistory(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@hourly"})
		sleep(50 * day)
		r.due(200)
		id := r.rerun(`{"from":"2000-01-01T01:00:00Z","to":"2000-02-11T16:00:00Z"}`)
		r.due(slices.Repeat([]int{200}, 120)...)
		r.act(200, "withdraw", "")
		r.act(200, "pause", "")
		r.wantTally(wire.RerunTally{ID: id, Ticks: 1000, Succeeded: 120, Dropped: 880})
	})
}

func TestNoReaderWritesOrWaits(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily", CatchUp: week}
		w.start(j).stop()
		sleep(day)
		w.crashInARun(j)
		until("5.00:00")
		before := w.storedLedger()

		var commits atomic.Int32
		r := w.startOn(&link{Backend: noCommits{w.store, &commits}}, job{Schedule: "@daily"})
		began := time.Now()
		runID := r.listed().RunningRunID
		history, _ := r.History(w.t.Context())
		for _, route := range []string{"GET /cron/-/jobs", "GET /cron/job/runs", "GET /cron/job/runs/" + history[0].ID} {
			r.want(200, route)
		}
		rig.WantText(t, ask(r.StatusPage(), "GET /").Body.String(), "3 ticks lost")
		rig.WantText(t, r.jobPage(), "abandoned", "3 overtaken")
		r.wantLost(3, 0)
		if commits.Load() != 0 || time.Since(began) != 0 || runID != "" || w.storedLedger() != before {
			t.Errorf("got %d commits, a wait of %s, and the running run %q", commits.Load(), time.Since(began), runID)
		}
		rig.WantNoText(t, w.log.String(), "ticks were missed", "job was abandoned")
		w.start(j).wantLost(0, 0) // whose CatchUp saves the ticks
	})
}

// noCommits is a store that counts every write, and fails it.
type noCommits struct {
	store.Backend
	tried *atomic.Int32
}

func (n noCommits) Commit(context.Context, store.Change) (bool, error) {
	n.tried.Add(1)
	return false, errDown
}

func TestASchedulerHasWhatReadersShowStoredWithinAMinute(t *testing.T) {
	for name, tc := range map[string]struct {
		story   func(*world) *replica
		wantLog string
	}{
		"ticks that are overtaken in a pause": {wantLog: "ticks were missed", story: func(w *world) *replica {
			r := w.start(job{Schedule: "@daily"})
			r.act(200, "pause", "")
			until("3.00:00")
			return r
		}},
		"a dead run of a job with no schedule": {wantLog: "job was abandoned", story: func(w *world) *replica {
			victim := w.start(job{Run: takes(time.Hour, nil)})
			victim.want(202, "POST /cron/job", async)
			victim.crash()
			return w.start(job{})
		}},
		"a new schedule": {wantLog: "has taken over", story: func(w *world) *replica {
			w.deploy(nightly).stop()
			return w.deploy("@yearly")
		}},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.schedule(to(tc.story(w)), following)
				sleep(time.Minute)
				rig.WantText(t, w.log.String(), tc.wantLog)
			})
		})
	}
}

func TestRerunningTheLostTicksQueuesThoseOfEverySchedule(t *testing.T) {
	inWorld(t, func(w *world) {
		old := w.start(job{Schedule: nightly})
		until("3.03:00")
		old.due(200)
		for _, schedule := range []string{"0 4 * * 0", "0 5 * * 0", "0 6 * * 0", "0 7 * * 0"} {
			w.deploy(schedule).due(204)
		}
		r := w.start(job{Schedule: "0 12 * * *"})
		until("4.13:00")
		r.due(200)

		remote := machinecron.Remote{Client: as("mch_op", to(r)).client(), URL: apiURL}
		for _, want := range []int{3, 3} {
			if ticks, err := remote.RerunLost(w.t.Context(), "job"); ticks != want || err != nil {
				t.Errorf("got %d and %v, want %d", ticks, err, want)
			}
		}
		r.drain()
		if got := r.act(202, "rerun", `{"lost":true}`); got != `{"ticks":0}` {
			t.Errorf("with nothing lost: got %s", got)
		}
		r.due(204)
		w.wantRuns("job@3.02:30#1 job@4.12:00#1 job@1.02:30#1 job@2.02:30#1 job@3.12:00#1")
	})
}

func TestRerunningTheLostTicksLeavesOutOneThatHasJustCommitted(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@daily", Run: committing(w.useSQLite(), 0, time.Minute)})
		until("3.00:00")
		r.due(200)
		r.rerun(`{"lost":true}`)
		r.want(202, "POST /cron/job/due", async)
		rig.WantText(t, r.act(202, "rerun", `{"lost":true}`), `"ticks":0`)
		sleep(time.Hour)
		r.due(204)
	})
}

func TestARangeIsRefusedWhileItsNightIsOwedUnderAnotherSchedule(t *testing.T) {
	inWorld(t, func(w *world) {
		w.deploy(nightly).act(200, "pause", "")
		until("2.12:00")
		r := w.deploy("0 3 * * *")
		rig.WantText(t, r.act(400, "rerun", `{"from":"2000-01-02T00:00:00Z","to":"2000-01-02T11:00:00Z"}`), "2000-01-02T02:30:00Z is still owed under an earlier schedule")
		r.act(200, "resume", "")
		r.drain()
		w.wantRuns("job@1.02:30#1 job@2.02:30#1")
	})
}

func TestACancelledRerunOfABilledNightIsNoFailure(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@daily", Run: takes(time.Minute, nil)})
		sleep(day)
		r.due(200)
		id := r.rerun(nights(2, 2))
		r.want(202, "POST /cron/job/due", async)
		r.act(202, "cancel", "")
		sleep(5 * time.Second)
		r.wantStateEverywhere("ok")
		r.wantTally(wire.RerunTally{ID: id, Ticks: 1, Failed: 1})
	})
}

func TestAnActWhoseReplyFromTheStoreIsLostMayHaveBeenDone(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@daily"})
		sleep(day)
		r.loseReplies.Store(1)
		rig.WantText(t, r.act(503, "rerun", nights(2, 2)), "may have been", "job list")
		r.down.Store(true)
		rig.WantNoText(t, r.act(503, "rerun", nights(2, 2)), "may have been")
	})
}

func TestATriggerThatNamesNoTickIsRefusedWhereOneIsRequired(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@daily", RequireTick: true})
		before := w.storedLedger()
		for _, key := range []string{"", "by hand", "job@2000-01-01", "other@2000-01-01T00:00:00Z"} {
			rig.WantText(t, r.keyed(400, key).Body.String(), "Idempotency-Key such as job@")
		}
		r.wantOutcomes("")
		if w.storedLedger() != before {
			t.Errorf("got %s", w.storedLedger())
		}
		r.keyed(200, "job@2000-01-01T00:00:00Z")
		sleep(day)
		r.due(200)
	})
}

func TestAFailingJobsOwnPageGivesTheReasonAboveItsRuns(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Run: takes(0, errDown)})
		r.want(500, "POST /cron/job")
		top, _, _ := strings.Cut(r.jobPage(), "<h2>Runs</h2>")
		rig.WantText(t, top, errDown.Error())
	})
}

func TestAStoreThatHasGoneBackIsLoggedOnce(t *testing.T) {
	for name, change := range map[string]func(*replica){
		"to before a pause": func(r *replica) { r.act(200, "pause", "") },
		"to before a rerun": func(r *replica) { r.rerun(nights(1, 1)) },
		"to before a run":   func(r *replica) { r.want(200, "POST /cron/job") },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				r := w.start(job{Schedule: "@daily"})
				backup := w.storedLedger()
				change(r)
				w.storeLedger(backup)
				r.list()
				r.list()
				if n := strings.Count(w.log.String(), `level=ERROR msg="the store has gone back`); n != 1 {
					t.Errorf("got %s", &w.log)
				}
			})
		})
	}
}

// withClock is a store whose server's clock is ahead of the replica's.
type withClock struct {
	store.Backend
	ahead time.Duration
}

func (c withClock) Now(context.Context) (time.Time, error) { return time.Now().Add(c.ahead), nil }

func TestResumingRewindsOnlyIfTheStoresClockAgrees(t *testing.T) {
	for name, tc := range map[string]struct {
		storeAhead time.Duration
		wantRuns   string
	}{
		"it agrees":              {storeAhead: time.Second, wantRuns: "job@1.00:01#1"},
		"this replica is behind": {storeAhead: 5 * time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.storeLedger(`{"version":1,"mark":"2000-01-01T00:05:00Z","source":{"schedule":"* * * * *"}}`)
				r := w.startOn(&link{Backend: withClock{w.store, tc.storeAhead}}, job{Schedule: "* * * * *"})
				r.act(200, "resume", "")
				sleep(time.Minute)
				r.drain()
				w.wantRuns(tc.wantRuns)
			})
		})
	}
}
