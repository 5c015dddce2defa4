package machinecron_test

import (
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func own(schedule string) machinecron.SchedulerConfig {
	return machinecron.SchedulerConfig{Job: "job", Schedule: schedule}
}

// callsFor returns how long after a tick each of its calls came.
func callsFor(calls *rig.Log, tick string) (after []time.Duration) {
	start, _ := time.Parse(time.RFC3339, tick)
	for line := range strings.Lines(calls.String()) {
		if at, found := strings.CutSuffix(line, " job@"+tick+"\n"); found {
			t, _ := time.Parse(time.RFC3339, at)
			after = append(after, t.Sub(start))
		}
	}
	return after
}

func TestOnItsOwnScheduleWhatIsRetriedUntilTheNextTick(t *testing.T) {
	for status, retried := range map[int]bool{401: true, 409: true, 429: true, 500: true, 502: true, 503: true, 200: false, 307: false, 400: false, 403: false, 404: false} {
		inWorld(t, func(w *world) {
			var calls rig.Log
			log, stop := w.Schedule(plainAPI(&calls, func(int) network { return answering(status, "") }), own("@every 1m"))
			sleep(2 * time.Minute)
			first, second := callsFor(&calls, "2000-01-01T00:01:00Z"), callsFor(&calls, "2000-01-01T00:02:00Z")
			if first[0] != 0 || second[0] != 0 || (len(first) > 5) != retried || (len(first) == 1) == retried || len(first) > 25 || first[len(first)-1] >= time.Minute {
				t.Errorf("%d: calls at %v and %v", status, first, second)
			}
			if stop(); strings.Contains(log.String(), "tick failed") == (status == 409) || strings.Contains(log.String(), "tick abandoned") != retried {
				t.Errorf("%d: got %s", status, log)
			}
		})
	}
}

func TestOnItsOwnScheduleRetriesStaySlowAfterAFailureAndEndWithTheKey(t *testing.T) {
	for _, statuses := range [][]int{{500}, {500, 409}, {500, 504}, {504, 409}} {
		inWorld(t, func(w *world) {
			var calls rig.Log
			log, _ := w.Schedule(plainAPI(&calls, func(n int) network { return answering(statuses[(n-1)%len(statuses)], "") }), own("@weekly"))
			sleep(7 * day)
			at := callsFor(&calls, "2000-01-02T00:00:00Z")
			for i := 13; i < len(at); i++ {
				if gap := at[i] - at[i-1]; gap < 150*time.Second {
					t.Fatalf("%d: a gap of %s", statuses, gap)
				}
			}
			if last := at[len(at)-1]; last < 22*time.Hour || last >= day || !strings.Contains(log.String(), "next=2000-01-09") {
				t.Errorf("%d: the last call came after %s", statuses, last)
			}
		})
	}
}

func TestOnItsOwnScheduleRetryAfterIsHonoured(t *testing.T) {
	inWorld(t, func(w *world) {
		var calls rig.Log
		w.Schedule(plainAPI(&calls, func(int) network { return answering(429, "", "Retry-After", "25") }), own("@every 1m"))
		sleep(2 * time.Minute)
		if at := callsFor(&calls, "2000-01-01T00:01:00Z"); len(at) != 3 || at[1] < 25*time.Second || at[2]-at[1] < 25*time.Second {
			t.Errorf("calls at %v", at)
		}
	})
}

func TestBothKindsOfSchedulerShareTheirTicks(t *testing.T) {
	inWorld(t, func(w *world) {
		api := cutting(time.Second, to(w.Start(job{Schedule: "@hourly", Run: takes(time.Minute, nil)})), dropped)
		log, _ := w.Schedule(api, own("@hourly"))
		w.Schedule(api, following)
		sleep(150 * time.Minute)
		if w.WantRuns("job@1.01:00#1 job@1.02:00#1"); strings.Count(log.String(), "tick succeeded") != 2 {
			t.Errorf("got %s", log)
		}

		log, _ = w.Schedule(api, machinecron.SchedulerConfig{Job: "typo", Schedule: "@yearly"})
		sleep(0)
		rig.WantText(t, log.String(), "no such job")
	})
}
