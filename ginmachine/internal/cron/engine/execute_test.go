package engine_test

import (
	"context"
	"math"
	"net/url"
	"runtime"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

type panicsInJSON struct{}

func (panicsInJSON) MarshalJSON() ([]byte, error) { panic("no JSON") }

func TestAResultThatDoesNotEncodeIsASuccessWithoutOne(t *testing.T) {
	for _, result := range []any{math.NaN(), func() {}, panicsInJSON{}} {
		inWorld(t, func(w *world) {
			r := w.Start(job{Schedule: "@daily", Run: func(context.Context, machinecron.Run) (any, error) { return result, nil }})
			sleep(day)
			rig.WantText(t, r.Want(200, "POST /cron/job/due").Body.String(), `"result":null`)
			sleep(time.Hour)
			r.Due(204)
			rig.WantText(t, w.Log.String(), `WARN msg="the job's result does not encode as JSON`)
		})
	}
}

func TestEveryEndingIsRecordedAndFreesTheLock(t *testing.T) {
	outage := func(d time.Duration) func(*replica) {
		return func(r *replica) {
			r.Down.Store(true)
			time.AfterFunc(d, func() { r.Down.Store(false) })
		}
	}
	returns := func(value any, err error) jobFunc {
		return func(context.Context, machinecron.Run) (any, error) { return value, err }
	}
	for name, tc := range map[string]struct {
		run    jobFunc
		during func(*replica)
		want   string
		took   time.Duration
	}{
		"a job outlasts several leases":      {run: takes(50*time.Second, nil), want: "succeeded", took: 50 * time.Second},
		"an error fails":                     {run: returns(nil, errDown), want: "failed"},
		"a nil pointer as the error":         {run: returns(nil, (*url.Error)(nil)), want: "panicked"},
		"Goexit is caught":                   {run: func(context.Context, machinecron.Run) (any, error) { runtime.Goexit(); return 1, nil }, want: "panicked"},
		"the time limit stops a job":         {run: takes(time.Hour, nil), want: "timed_out", took: time.Minute},
		"a shutdown cancels":                 {run: takes(time.Hour, nil), during: (*replica).Stop, want: "cancelled"},
		"a long outage cancels in the lease": {run: takes(time.Hour, nil), during: outage(20 * time.Second), want: "cancelled", took: 12 * time.Second},
		"a short outage does no harm":        {run: takes(30*time.Second, nil), during: outage(8 * time.Second), want: "succeeded", took: 30 * time.Second},
		"no outage at the end loses it":      {run: takes(time.Second, nil), during: outage(time.Hour), want: "succeeded", took: time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				r, witness := w.Start(job{Run: tc.run, Timeout: time.Minute}), w.Start(job{})
				if ask(r, "POST /cron/job", async+", wait=0"); tc.during != nil {
					tc.during(r)
				}
				sleep(2 * time.Hour)
				history, _ := witness.History(w.T.Context())
				if status := witness.JobStatus(); len(history) != 1 || history[0].Outcome != tc.want || history[0].Duration != tc.took || status.Runs[tc.want] != 1 || status.RunTime != tc.took {
					t.Fatalf("got %+v and %+v", history, status)
				}
				witness.Want(200, "POST /cron/job")
			})
		})
	}
}

func TestAReasonSaysOnceWhatStoppedTheRun(t *testing.T) {
	for name, tc := range map[string]struct {
		errorOf func(context.Context) error
		want    string
	}{
		"the job returns the cause": {errorOf: context.Cause, want: "the job reached its time limit"},
		"it returns another error":  {errorOf: context.Context.Err, want: "the job reached its time limit: context deadline exceeded"},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				r := w.Start(job{Timeout: time.Second, Run: func(ctx context.Context, _ machinecron.Run) (any, error) {
					<-ctx.Done()
					return nil, tc.errorOf(ctx)
				}})
				r.Want(500, "POST /cron/job")
				if got := r.Listed().Reason; got != tc.want {
					t.Errorf("got %q", got)
				}
			})
		})
	}
}

func TestAPanicsValueIsTheReasonAndItsStackIsOnlyLogged(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Run: func(context.Context, machinecron.Run) (any, error) { panic("out of range") }})
		r.Want(500, "POST /cron/job")
		if got := r.Listed().Reason; got != "the job panicked: out of range" {
			t.Errorf("got %q", got)
		}
		rig.WantText(t, w.Log.String(), "goroutine ")
		rig.WantNoText(t, w.Log.String(), "tick=")
	})
}
