package machinecron_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAKeyThatNamesNoTickOrAFutureOneIsWarnedOf(t *testing.T) {
	for key, want := range map[string]string{
		"job@2000-01-01": "names none", "job@2000-01-02T00:00:00Z": "in the future", "job@2000-01-01T00:00:02Z": "", "other@x": "",
	} {
		inWorld(t, func(w *world) {
			r := w.Start(job{Schedule: "@daily", Run: takes(time.Second, nil)})
			accepted := r.Want(202, "POST /cron/job", "Idempotency-Key: "+key, async).Body.String()
			sleep(time.Second)
			for _, text := range []string{accepted, r.Keyed(200, key).Body.String(), w.Log.String()} {
				if !strings.Contains(text, want) || strings.Contains(text, "The key ") != (want != "") {
					t.Errorf("%s: got %s", key, text)
				}
			}
		})
	}
}

func TestPreferRespondAsync(t *testing.T) {
	for prefer, want := range map[string]time.Duration{
		"respond-async": 100 * time.Millisecond, "Respond-Async, wait=3": 3 * time.Second, `wait="0", x=1, respond-async`: 0,
		"respond-async; wait=2": 2 * time.Second, "respond-async, wait=90": time.Minute, "wait=3": time.Minute, "return=minimal": time.Minute,
	} {
		inWorld(t, func(w *world) {
			r, start := w.Start(job{Name: "due", Run: takes(time.Minute, nil)}), time.Now()
			got := ask(r, "POST /cron/due", "Prefer: "+prefer)
			if time.Since(start) != want || (got.Code == 200) != (want == time.Minute) {
				t.Fatalf("%s: got %d after %s", prefer, got.Code, time.Since(start))
			}
			if got.Code == 200 {
				return
			}
			run := "GET " + got.Header().Get("Location")
			rig.WantText(t, r.Want(200, run).Body.String(), got.RunID, `"running"`)
			sleep(time.Minute)
			rig.WantText(t, r.Want(200, run).Body.String(), `"succeeded","result":"done"`)
			rig.WantNoText(t, r.Want(200, run, "Machine: mch_b").Body.String(), "result")
		})
	}
}

func TestARequestThatNamesItsRunCanBeRepeated(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Run: takes(time.Second, errDown)}
		a, b := w.Start(j), w.Start(j)
		const id = "Cron-Run-Id: run_0123456789abcdef"
		a.Want(202, "POST /cron/job", id, async)
		b.Want(202, "POST /cron/job", id)
		sleep(time.Minute)
		b.Want(500, "POST /cron/job", id)
		w.WantRuns("job@none#1")
		for range 100 {
			a.Want(500, "POST /cron/job")
		}
		b.Want(410, "POST /cron/job", id)
		rig.WantNoText(t, b.Want(404, "GET /cron/job/runs/run_0123456789abcdef").Body.String(), "no_such_run")
	})
}

func TestAKeyReplaysForADay(t *testing.T) {
	for result, kept := range map[string]bool{"small": true, strings.Repeat("x", 17<<10): false} {
		inWorld(t, func(w *world) {
			r := w.Start(job{Run: func(context.Context, machinecron.Run) (any, error) { time.Sleep(time.Second); return result, nil }})
			first := r.Keyed(200, "k")
			r.Want(202, "POST /cron/job", async)
			if busy := r.Keyed(409, "other"); busy.Header().Get("Retry-After") == "" || r.Keyed(200, "k").RunID != first.RunID {
				t.Error("while the job is busy, a new key must be told to wait, and an old one replay")
			}
			sleep(day - time.Second)
			again := r.Want(200, "POST /cron/job", "Idempotency-Key: k", "Machine: mch_b")
			if again.Header().Get("Idempotent-Replayed") != "true" || (again.Body.String() == first.Body.String()) != kept || first.Body.Len() < len(result) {
				t.Errorf("got %.200s", again.Body)
			}
			if sleep(time.Second); r.Keyed(200, "k").RunID == first.RunID {
				t.Error("the key outlived its day")
			}
		})
	}
}

func TestARepeatedRunIDGivesAnotherMachineNoResult(t *testing.T) {
	inWorld(t, func(w *world) {
		const id = "Cron-Run-Id: run_0123456789abcdef"
		r := w.Start(job{})
		r.Want(200, "POST /cron/job", id)
		rig.WantText(t, r.Want(200, "POST /cron/job", id).Body.String(), `"result":"done"`)
		rig.WantText(t, r.Want(200, "POST /cron/job", id, "Machine: mch_b").Body.String(), `"result":null`)
	})
}
