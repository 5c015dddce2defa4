package machinecron_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// trigger returns the reply and the error as one text.
func trigger(w *world, n network, cfg machinecron.TriggerConfig) string {
	cfg.Client, cfg.URL, cfg.Job = n.Client(), apiURL+"/", "job"
	reply, err := machinecron.Trigger(w.T.Context(), cfg)
	return fmt.Sprintf("%s %v", reply, err)
}

// firstPost treats the first POST in another way.
func firstPost(first, rest network) network {
	var sent atomic.Bool
	return func(r *http.Request) (*http.Response, error) {
		if r.Method == http.MethodPost && !sent.Swap(true) {
			return first(r)
		}
		return rest(r)
	}
}

func TestTriggerLearnsTheOutcomeThroughAnyCutAndCausesOneRun(t *testing.T) {
	const succeeded, failed = `"message":"Success","result":"done"`, "did not succeed (failed"
	for name, proxy := range map[string]func(api network) network{
		"no cut":               func(api network) network { return api },
		"a 504":                func(api network) network { return cutting(time.Second, api, answering(504, "<html>")) },
		"a proxy's 503":        func(api network) network { return cutting(time.Second, api, answering(503, `{"message":"x"}`)) },
		"a dropped connection": func(api network) network { return cutting(time.Second, api, dropped) },
		"a lost request":       func(api network) network { return firstPost(dropped, api) },
		"a swallowed request":  func(api network) network { return firstPost(silent, api) },
		"a swallowed reply":    func(api network) network { return cutting(time.Second, api, silent) },
		"a request that arrives after its repeat": func(api network) network {
			return firstPost(func(r *http.Request) (*http.Response, error) {
				time.AfterFunc(25*time.Minute, func() { _, _ = api(r) }) //nolint:bodyclose // it is in memory
				return dropped(r)
			}, api)
		},
	} {
		for _, tc := range []struct {
			due     bool
			failure error
			want    string
			runs    string
		}{
			{want: succeeded, runs: "job@none#1"},
			{failure: errDown, want: failed, runs: "job@none#1"},
			{due: true, want: succeeded, runs: "job@2.00:00#1"},
			{due: true, failure: errDown, want: failed, runs: "job@2.00:00#1"},
		} {
			t.Run(name, func(t *testing.T) {
				inWorld(t, func(w *world) {
					r := w.Start(job{Schedule: "@daily", Timeout: time.Hour, Run: takes(20*time.Minute, tc.failure)})
					sleep(day)
					start := time.Now()
					rig.WantText(t, trigger(w, proxy(to(r)), machinecron.TriggerConfig{Due: tc.due}), tc.want)
					if took := time.Since(start); took > 20*time.Minute+15*time.Second {
						t.Errorf("it took %s", took)
					}
					sleep(time.Hour)
					w.WantRuns(tc.runs)
				})
			})
		}
	}
}

func TestOnlyARunCountsAsSuccess(t *testing.T) {
	for want, api := range map[string]network{
		"200 OK with no runId":         answering(200, "ok"),
		"202 Accepted with no runId":   answering(202, "{}"),
		"204 No Content with no runId": answering(204, ""),
		"redirects are not followed":   answering(307, "", "Location", "/login"),
		`409 Conflict: "busy\nnow"`:    answering(409, `{"error":"busy\nnow"}`),
		"whether the job ran is not":   answering(502, ""),
	} {
		inWorld(t, func(w *world) {
			start := time.Now()
			if rig.WantText(t, trigger(w, api, machinecron.TriggerConfig{}), want); time.Since(start) > time.Minute {
				t.Errorf("%s took %s", want, time.Since(start))
			}
		})
	}
	inWorld(t, func(w *world) {
		if got := trigger(w, to(w.Start(job{Schedule: "@daily"})), machinecron.TriggerConfig{Due: true}); got != " <nil>" {
			t.Errorf("with nothing due: got %s", got)
		}
	})
}

func TestACrontabWhoseClockIsAheadWaitsForItsTick(t *testing.T) {
	inWorld(t, func(w *world) {
		tick := time.Now()
		sleep(100 * time.Millisecond)
		rig.WantText(t, trigger(w, to(http.HandlerFunc(func(rw http.ResponseWriter, _ *http.Request) {
			if now := time.Now().Add(-3 * time.Second); now.Before(tick) {
				rw.Header().Set("Cron-Due-At", tick.Format(time.RFC3339))
				rw.Header().Set("Cron-Now", now.Format(time.RFC3339Nano))
				rw.WriteHeader(http.StatusNoContent)
				return
			}
			fmt.Fprint(rw, `{"runId":"run_1"}`)
		})), machinecron.TriggerConfig{Due: true}), "run_1")
	})
}

// plainAPI is a server that cannot be polled for a run, like the first release. It logs the time and key of each POST.
func plainAPI(calls *rig.Log, reply func(call int) network) network {
	var n atomic.Int64
	return func(r *http.Request) (*http.Response, error) {
		switch {
		case strings.HasSuffix(r.URL.Path, "/job/runs"):
			return answering(200, `{"runs":[]}`)(r)
		case r.Method != http.MethodPost:
			return answering(404, `{"message":"Not Found"}`)(r)
		}
		fmt.Fprintln(calls, time.Now().UTC().Format(time.RFC3339Nano), r.Header.Get("Idempotency-Key"))
		return reply(int(n.Add(1)))(r)
	}
}

func TestAnAPIThatCannotTellIsWaitedForAndNeverAskedTwice(t *testing.T) {
	for limit, want := range map[time.Duration]string{time.Hour: "run_1", time.Second: "whether the job ran is not known"} {
		inWorld(t, func(w *world) {
			var calls rig.Log
			slow := to(http.HandlerFunc(func(rw http.ResponseWriter, _ *http.Request) {
				time.Sleep(5 * time.Minute)
				fmt.Fprint(rw, `{"runId":"run_1"}`)
			}))
			rig.WantText(t, trigger(w, plainAPI(&calls, func(int) network { return cutting(limit, slow, answering(504, "")) }), machinecron.TriggerConfig{}), want)
			if sleep(time.Hour); strings.Count(calls.String(), "\n") != 1 {
				t.Errorf("got calls %s", &calls)
			}
		})
	}
}

func TestTriggerDoesNotTakeALateReportForACrash(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.Start(job{Run: takes(2*time.Second, nil)}), w.Start(job{})
		// The run succeeds in an outage of the store, which b finds again a little sooner than a.
		time.AfterFunc(time.Second, func() { a.Down.Store(true); b.Down.Store(true) })
		time.AfterFunc(20*time.Second, func() { b.Down.Store(false) })
		time.AfterFunc(22*time.Second, func() { a.Down.Store(false) })
		rig.WantText(t, trigger(w, firstPost(cutting(time.Second, to(a), dropped), to(b)), machinecron.TriggerConfig{}), "Success")
	})
}
