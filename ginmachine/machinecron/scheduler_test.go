package machinecron_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestEachTickStartsOnTimeAndASlowJobHoldsUpNoOther(t *testing.T) {
	inWorld(t, func(w *world) {
		punctual := func(_ context.Context, run machinecron.Run) (any, error) {
			if late := time.Since(run.Tick); late != 0 {
				t.Errorf("%s started %s late", run.Job, late)
			}
			return nil, nil
		}
		r := w.Start(
			job{Name: "slow", Schedule: "@every 1m", Timeout: time.Hour, Run: takes(time.Hour, nil)},
			job{Name: "fast", Schedule: "@every 7s", Run: punctual}, job{Name: "manual"},
			job{Name: "theirs", Schedule: "@every 1s", Machines: []string{"mch_b"}},
		)
		var requests atomic.Int64
		log, _ := w.Schedule(func(req *http.Request) (*http.Response, error) {
			if strings.Contains(req.URL.Path, "fast") {
				requests.Add(1)
			}
			return to(r)(req)
		}, following)
		sleep(700 * time.Second)
		if runs := w.Runs.String(); strings.Count(runs, "fast@") != 100 || strings.Count(runs, "@") != 101 || requests.Load() > 125 {
			t.Errorf("%d requests made the runs %s", requests.Load(), runs)
		}
		rig.WantText(t, log.String(), `"tick succeeded" key=fast@2000-01-01T00:01:`)
	})
}

func TestAFailingJobRunsItsAttemptsHoweverManySchedulersCall(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@hourly", Attempts: 3, Run: takes(10*time.Second, errDown)}
		a, _ := w.Schedule(cutting(time.Second, to(w.Start(j)), answering(504, "")), following)
		b, _ := w.Schedule(to(w.Start(j)), following)
		sleep(119 * time.Minute)
		if w.WantRuns("job@1.01:00#1 job@1.01:00#2 job@1.01:00#3"); strings.Count(a.String()+b.String(), "tick failed") != 3 {
			t.Errorf("got\n%s%s", a, b)
		}
	})
}

func TestChangedJobsAreTakenUpWithinAMinute(t *testing.T) {
	inWorld(t, func(w *world) {
		api := via(to(w.Start(job{Schedule: "@yearly"}, job{Name: "gone", Schedule: "@hourly"})))
		log, _ := w.Schedule(api.send, following)
		sleep(time.Second)
		api.use(to(w.Start(job{Schedule: "1 0 * * *"}, job{Name: "new", Schedule: "2 0 * * *"})))
		sleep(59 * time.Second)
		w.WantRuns("job@1.00:01#1")
		sleep(2 * time.Hour)
		w.WantRuns("job@1.00:01#1 new@1.00:02#1")
		rig.WantNoText(t, log.String(), "404")
	})
}

func TestTheSchedulerRidesOutAnyOutageAndSaysSo(t *testing.T) {
	for cause, outage := range map[string]network{
		"401": answering(401, ""), "403": answering(403, ""), "404": answering(404, ""), "502": answering(502, ""), "reset": dropped, "deadline": silent,
		"307": answering(307, "", "Location", "/login"), "200": answering(200, "ok"), "429": answering(429, "", "Retry-After", "5"),
	} {
		inWorld(t, func(w *world) {
			r := w.Start(job{Schedule: "@hourly"})
			api := via(to(r))
			log, _ := w.Schedule(api.send, following)
			sleep(59 * time.Minute)
			api.use(outage)
			sleep(10 * time.Minute)
			rig.WantNoText(t, log.String(), "tick succeeded")
			api.use(to(r))
			sleep(20 * time.Second)
			w.WantRuns("job@1.01:00#1")
			if rig.WantText(t, log.String(), cause, "answers again", "tick succeeded"); strings.Count(log.String(), "WARN") > 11 {
				t.Errorf("got %s", log)
			}
		})
	}
}

func TestASilentReplicaDelaysTheRetryNoMoreThanACrash(t *testing.T) {
	for _, into := range []time.Duration{time.Second, time.Minute} {
		for name, gone := range map[string]network{"crashed": dropped, "silent": silent} {
			inWorld(t, func(w *world) {
				victim, survivor := w.Start(job{Schedule: "@hourly", Run: takes(time.Hour, nil)}), w.Start(job{Schedule: "@hourly"})
				var turn atomic.Int64
				w.Schedule(func(req *http.Request) (*http.Response, error) {
					if victim.Down.Load() && turn.Add(1) > 1 { // the proxy tries it once more
						return to(survivor)(req)
					}
					if resp, err := to(victim)(req); !victim.Down.Load() {
						return resp, err
					}
					return gone(req)
				}, following)
				sleep(time.Hour + into)
				victim.Crash()
				if sleep(25 * time.Second); !strings.HasSuffix(w.Runs.String(), "#2 ") {
					t.Errorf("%s after %s: got %s", name, into, &w.Runs)
				}
			})
		}
	}
}

func TestTheAPIsClockDecides(t *testing.T) {
	for _, skew := range []time.Duration{-time.Hour, -time.Second, time.Second, time.Hour} {
		inWorld(t, func(w *world) {
			requests := 0
			// An API whose clock is off, with one tick an hour from now.
			tick := time.Now().Add(time.Hour + skew)
			w.Schedule(to(http.HandlerFunc(func(rw http.ResponseWriter, req *http.Request) {
				now := time.Now().Add(skew)
				if rw.Header().Set("Cron-Now", now.Format(time.RFC3339Nano)); req.Method == http.MethodGet {
					fmt.Fprintf(rw, `{"jobs":[{"name":"job","dueAt":%q}]}`, tick.Format(time.RFC3339))
					return
				}
				if requests++; !now.Equal(tick) && requests == 1 {
					t.Errorf("with a skew of %s, the call came %s after the tick", skew, now.Sub(tick))
				}
				rw.WriteHeader(http.StatusNoContent)
			})), following)
			if sleep(time.Hour); requests != 1 {
				t.Errorf("got %d calls", requests)
			}
		})
	}
}

func TestMistakesInTheCallersSettingsAreReportedTogether(t *testing.T) {
	err := machinecron.RunScheduler(t.Context(), machinecron.SchedulerConfig{URL: "https://me:HUSH@a.test", Schedule: "x", Timeout: -1})
	rig.WantText(t, err.Error(), "Client", "URL", "Schedule", "Job", "Timeout")
	rig.WantNoText(t, err.Error(), "HUSH")
	_, err = machinecron.Trigger(t.Context(), machinecron.TriggerConfig{Client: http.DefaultClient, URL: apiURL, Job: "../x", Due: true, Key: "k"})
	rig.WantText(t, err.Error(), "job's name", "exclude")
}

func TestALongRunHoldsNoRequestOpenAndIsFollowedThroughAnOutage(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@hourly", Run: takes(time.Minute, nil)})
		api := via(func(req *http.Request) (*http.Response, error) {
			start := time.Now()
			resp, err := to(r)(req)
			if time.Since(start) > 5*time.Second {
				t.Errorf("a request took %s", time.Since(start))
			}
			return resp, err
		})
		log, _ := w.Schedule(api.send, following)
		sleep(time.Hour + time.Second)
		api.use(dropped)
		sleep(3 * time.Minute)
		api.use(to(r))
		sleep(5 * time.Second)
		rig.WantText(t, log.String(), "tick succeeded")
	})
}

func TestAJobThatOneListOmitsKeepsItsScheduler(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "40 0 0 * * *"})
		api := via(to(r))
		w.Schedule(api.send, following)
		sleep(29 * time.Second)
		api.use(answering(200, `{"jobs":[]}`))
		sleep(2 * time.Second)
		api.use(to(r))
		sleep(9 * time.Second)
		w.WantRuns("job@1.00:00#1")
	})
}
