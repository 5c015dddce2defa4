package machinecron_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

const asOperator = "Machine: mch_op"

// act posts to the job "job" as its operator.
func (r *replica) act(status int, verb, body string) string {
	r.t.Helper()
	got := r.tryAct(verb, body)
	if got.Code != status {
		r.t.Errorf("%s %s: got %d %s, want %d", verb, body, got.Code, got.Body, status)
	}
	return got.Body.String()
}

func (r *replica) tryAct(verb, body string) *httptest.ResponseRecorder {
	req, got := httptest.NewRequest(http.MethodPost, "/cron/job/"+verb, strings.NewReader(body)), httptest.NewRecorder()
	req.Header.Set("Machine", "mch_op")
	r.ServeHTTP(got, req)
	return got
}

// nights is the body of a rerun of those days of January 2000.
func nights(from, to int) string {
	return fmt.Sprintf(`{"from":"2000-01-%02dT00:00:00Z","to":"2000-01-%02dT01:00:00+01:00"}`, from, to)
}

func (r *replica) wantLost(missed, failed int64) {
	r.t.Helper()
	if got := r.status(); got.MissedTicks != missed || got.FailedTicks != failed {
		r.t.Errorf("got %+v, want %d missed and %d failed", got, missed, failed)
	}
}

func (r *replica) jobPage() string { return ask(r.StatusPage(), "GET /?job=job").Body.String() }

func TestOnlyAnOperatorSteersAndReadsWhyARunFailed(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Machines: []string{"mch_a"}, Run: takes(0, errDown)})
		for _, verb := range []string{"pause", "resume", "cancel", "rerun"} {
			rig.WantText(t, r.want(403, "POST /cron/job/"+verb).Body.String(), "forbidden")
		}
		r.want(500, "POST /cron/job", asOperator)
		rig.WantText(t, r.want(200, "GET /cron", asOperator).Body.String(), `"job"`)
		runs := r.want(200, "GET /cron/job/runs", asOperator).Body.String()
		rig.WantText(t, runs, "HUSH is down")
		rig.WantNoText(t, r.want(200, "GET /cron/job/runs").Body.String(), "HUSH")
		if history, _ := r.History(w.t.Context()); history[0].Reason != "" {
			t.Errorf("got %+v", history)
		}
	})
	_, err := machinecron.NewServer(t.Context(), machinecron.Config{Operators: []string{"ak_HUSH"}})
	rig.WantText(t, fmt.Sprint(err), "Operators: entry 1")
}

func TestAPauseHoldsOnEveryReplicaAndCountsAsAnOutage(t *testing.T) {
	for body, tc := range map[string]struct {
		runs   string
		missed int64
	}{"": {" job@5.00:00#1 job@6.00:00#1", 2}, `{"skip":true}`: {"", 4}} {
		inWorld(t, func(w *world) {
			j := job{Schedule: "@daily", CatchUp: 2 * day, Run: takes(time.Minute, nil)}
			r := w.start(j)
			until("2.00:00")
			r.want(202, "POST /cron/job/due", async)
			r.act(200, "pause", "")
			r.wantState("paused")
			until("3.00:00")
			r.act(200, "pause", "{}")
			r.wantOutcomes("succeeded")
			r.stop()

			j.Schedule = "0 0 * 1 *"
			r = w.start(j)
			w.schedule(to(r), following)
			until("6.12:00")
			r.due(204)
			rig.WantText(t, r.keyed(409, "k").Body.String(), `"code":"job_paused"`)
			rig.WantText(t, r.list(), `"dueAt":null`, `"paused":{"act":"pause","machineId":"mch_op","at":"2000-01-02T00:00:00.1Z"}`)
			if got := r.status(); got.Late != 0 || got.PausedBy != "mch_op" || got.OwedTicks != 2 {
				t.Errorf("got %+v", got)
			}
			r.act(200, "resume", body)
			if got := r.status(); got.Late != 0 {
				t.Errorf("on resuming: got %+v", got)
			}
			sleep(5 * time.Minute)
			w.wantRuns("job@2.00:00#1" + tc.runs)
			r.wantLost(tc.missed, 0)
			rig.WantText(t, w.log.String(), "act=pause machine=mch_op", "act=resume machine=mch_op")
		})
	}
}

func TestResumingRewindsAMarkThatIsAhead(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@hourly"})
		r.keyed(200, "job@2000-01-01T02:00:00Z") // as the clock that was ahead would have
		w.storeLedger(`{"version":1,"mark":"2000-01-11T00:00:00Z","source":{"schedule":"@hourly","since":"2000-01-11T00:00:00Z"}}`)
		r.wantState("late")
		r.act(200, "resume", "")
		r.wantState("ok")
		sleep(day) // which outlasts the key
		w.start(job{Schedule: "@hourly", CatchUp: day}).due(200, 200)
		w.wantRuns("job@1.02:00#1 job@1.01:00#1 job@1.03:00#1")
	})
}

func TestResumingLeavesAMarkThatIsOnlyAClocksSkewAhead(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@every 10s"})
		w.storeLedger(`{"version":1,"mark":"2000-01-01T00:00:10Z","source":{"schedule":"@every 10s"}}`)
		r.act(200, "resume", "")
		sleep(10 * time.Second)
		r.due(204)
	})
}

func TestACancelledRunStopsOnAnyReplicaAndItsTickIsNotRetried(t *testing.T) {
	for name, crashes := range map[string]bool{"it stops": false, "its replica dies first": true} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				j := job{Schedule: "@daily", Run: takes(4*time.Minute, nil)}
				runner, other := w.start(j), w.start(j)
				other.act(409, "cancel", "")
				sleep(day)
				runner.want(202, "POST /cron/job/due", async)
				other.act(202, "cancel", "")
				if crashes {
					runner.crash()
				} else {
					sleep(5 * time.Second)
					other.wantOutcomes("cancelled")
					rig.WantText(t, other.jobPage(), "an operator cancelled the run", "<b>cancel</b> by mch_op")
				}
				sleep(time.Hour)
				other.due(204)
				other.wantLost(0, 1)
				other.wantState("failing")
			})
		})
	}
}

func TestARunThatSucceedsDespiteItsCancellationCounts(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@daily", Run: func(context.Context, machinecron.Run) (any, error) { time.Sleep(time.Minute); return 1, nil }})
		sleep(day)
		r.want(202, "POST /cron/job/due", async)
		r.act(202, "cancel", "")
		sleep(time.Minute)
		r.wantOutcomes("succeeded")
		r.wantLost(0, 0)
	})
}

func TestARerunThatFollowsACancellationAtOnceIsNotCancelled(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@daily", Run: takes(time.Minute, nil)})
		sleep(day)
		r.want(202, "POST /cron/job/due", async)
		r.act(202, "cancel", "")
		r.act(202, "rerun", nights(2, 2))
		sleep(5 * time.Second)
		r.due(200, 204)
		w.wantRuns("job@2.00:00#1 job@2.00:00#1")
	})
}

func TestRerunsRunOnceEachOldestFirstWhenNoOtherTickIsDue(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily", StartWithin: time.Hour}
		r := w.start(j)
		for range 4 {
			sleep(day)
			r.due(200)
		}
		r.resend.Store(true)
		rig.WantText(t, r.act(202, "rerun", nights(3, 5)), `{"ticks":3,"rerunId":"rerun_`)
		r.act(202, "rerun", nights(2, 4))
		r.due(200)
		r.stop()
		until("9.00:00")
		j.Schedule = "0 0 * 1 *"
		r = w.start(j)
		r.drain()
		w.wantRuns("job@2.00:00#1 job@3.00:00#1 job@4.00:00#1 job@5.00:00#1 " + "job@2.00:00#1 job@9.00:00#1 job@3.00:00#1 job@4.00:00#1 job@5.00:00#1")
		r.wantLost(3, 0)
		if n := strings.Count(w.log.String(), "act=rerun"); n != 2 {
			t.Errorf("%d reruns were logged", n)
		}
	})
}

func TestARerunOfATickThatIsStillOwedRunsItOnceWithFreshAttempts(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@daily", Attempts: 2, Run: takes(0, errDown)})
		sleep(day)
		r.due(500)
		r.act(200, "pause", "")
		r.act(202, "rerun", nights(2, 2))
		r.due(204)
		until("3.00:00")
		r.act(200, "resume", "")
		w.schedule(to(r), following)
		sleep(time.Hour)
		w.wantRuns("job@2.00:00#1 job@3.00:00#1 job@2.00:00#1 job@3.00:00#2 job@2.00:00#2")
		r.wantLost(0, 2)
	})
}

func TestARerunIsNoReplayOfItsTicksKey(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@daily"})
		sleep(day)
		r.due(200)
		r.act(202, "rerun", nights(2, 2))
		r.keyed(200, "job@2000-01-02T00:00:00Z")
		r.due(200, 204)
		w.wantRuns("job@2.00:00#1 job@2.00:00#1")
	})
}

func TestARerunOfTheRunningTickIsThatRun(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@daily", Run: takes(time.Minute, nil)})
		sleep(day)
		r.want(202, "POST /cron/job/due", async)
		r.act(202, "rerun", nights(2, 2))
		sleep(time.Minute)
		r.due(204)
	})
}

func TestABadBodyIsNamedAndChangesNothing(t *testing.T) {
	inWorld(t, func(w *world) {
		w.start(job{Schedule: "@daily"})
		r := w.start(job{Schedule: "@hourly"})
		sleep(50 * day)
		before := w.storedLedger()
		for _, tc := range []struct{ verb, body, want string }{
			{"resume", `{"skip":"yes"}`, "wrong type for skip"},
			{"resume", `{"skp":true}`, `unknown field \"skp\"`},
			{"resume", `skip=true`, "not JSON"},
			{"resume", `{} {"skip":true}`, "not JSON"},
			{"resume", `[]`, "wrong type"},
			{"pause", `{"for":"1h"}`, "takes no body"},
			{"cancel", strings.Repeat(" ", 2000), "over 1 KiB"},
			{"rerun", ``, "from must be"},
			{"rerun", `{"lost":false}`, "from must be"},
			{"rerun", `{"lost":true,"from":"2000-01-02T00:00:00Z"}`, "cannot be combined"},
			{"rerun", `{"lost":true}`, "1199 ticks are lost"},
			{"rerun", `{"from":"2000-01-02T00:00:00Z","to":"2000-01-03"}`, "to must be"},
			{"rerun", nights(3, 2), "to is before from"},
			{"rerun", `{"from":"2000-01-02T00:10:00Z","to":"2000-01-02T00:50:00Z"}`, "no tick"},
			{"rerun", `{"from":"2000-02-19T00:00:00Z","to":"2000-02-20T01:00:00Z"}`, "future"},
			{"rerun", `{"from":"2000-01-01T00:00:00Z","to":"2000-02-11T16:00:00Z"}`, "1001 ticks"},
		} {
			rig.WantText(t, r.act(400, tc.verb, tc.body), tc.want)
		}
		if w.storedLedger() != before {
			t.Errorf("got %s", w.storedLedger())
		}
		rig.WantText(t, r.act(202, "rerun", `{"from":"2000-01-01T00:00:00Z","to":"2000-02-11T15:00:00Z"}`), "1000")
		rig.WantText(t, w.start(job{}).act(400, "rerun", nights(2, 2)), "no schedule")
	})
}

func TestALostTickThatLaterSucceedsIsNoLongerListed(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.start(job{Schedule: "@daily"})
		until("7.00:00")
		r.due(200)
		rig.WantText(t, ask(r.StatusPage(), "GET /").Body.String(), "1 ok; 5 ticks lost")
		r.keyed(200, "job@2000-01-04T00:00:00Z")
		r.keyed(200, "job@2000-01-05T12:00:00Z")
		rig.WantText(t, r.jobPage(), "2 overtaken: 2000-01-02", "2 overtaken: 2000-01-05")
		r.act(202, "rerun", nights(2, 6))
		r.drain()
		rig.WantNoText(t, r.jobPage()+ask(r.StatusPage(), "GET /").Body.String(), "overtaken", " lost")
		r.wantLost(5, 0) // a counter only rises
	})
}

func TestAKeyThatNamesNoTickOrAFutureOneIsWarnedOf(t *testing.T) {
	for key, want := range map[string]string{
		"job@2000-01-01": "names none", "job@2000-01-02T00:00:00Z": "in the future", "job@2000-01-01T00:00:02Z": "", "other@x": "",
	} {
		inWorld(t, func(w *world) {
			r := w.start(job{Schedule: "@daily", Run: takes(time.Second, nil)})
			accepted := r.want(202, "POST /cron/job", "Idempotency-Key: "+key, async).Body.String()
			sleep(time.Second)
			for _, text := range []string{accepted, r.keyed(200, key).Body.String(), w.log.String()} {
				if !strings.Contains(text, want) || strings.Contains(text, "The key ") != (want != "") {
					t.Errorf("%s: got %s", key, text)
				}
			}
		})
	}
}

func TestRemoteCallsEachRoute(t *testing.T) {
	inWorld(t, func(w *world) {
		ctx := w.t.Context()
		r := w.start(job{Schedule: "@daily", Run: takes(time.Minute, nil)})
		stranger := machinecron.Remote{Client: withSlash(to(r)).client(), URL: apiURL}
		remote := machinecron.Remote{Client: as("mch_op", withSlash(to(r))).client(), URL: apiURL}
		until("4.00:00")
		r.want(202, "POST /cron/job/due", async)
		want := func(err error, status int) {
			t.Helper()
			if machinecron.StatusCode(err) != status || (err == nil) != (status == 0) {
				t.Errorf("got %v, want %d", err, status)
			}
		}
		want(stranger.Pause(ctx, "job"), 403)
		want(remote.Pause(ctx, "typo"), 404)
		want(remote.Pause(ctx, "job"), 0)
		want(remote.Cancel(ctx, "job"), 0)
		sleep(5 * time.Second)
		want(remote.Cancel(ctx, "job"), 409)
		ticks, err := remote.Rerun(ctx, "job", time.Now().Add(-50*time.Hour), time.Now())
		want(err, 0)
		jobs, _ := remote.Status(ctx)
		runs, _ := remote.Runs(ctx, "job")
		if ticks != 3 || jobs[0].PausedBy != "mch_op" || jobs[0].RerunTicks != 3 || !strings.Contains(runs[0].Reason, "operator") {
			t.Errorf("got %d, %+v and %+v", ticks, jobs, runs)
		}
		want(remote.Resume(ctx, "job", true), 0)
		r.due(204)
		want(machinecron.Remote{Client: answering(200, "<html>").client(), URL: apiURL}.Pause(ctx, "job"), 200)

		for _, replayed := range []bool{false, true} {
			got, err := machinecron.TriggerRun(ctx, machinecron.TriggerConfig{Client: cutting(time.Second, to(r), dropped).client(), URL: apiURL, Job: "job", Key: "job@x"})
			if err != nil || got.Replayed != replayed || got.Reply == nil {
				t.Errorf("got %+v and %v", got, err)
			}
		}
	})
}
