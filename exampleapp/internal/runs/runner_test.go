package runs_test

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/exampleapp/internal/runs"
)

// shakyStore fails to renew and to finish while err is set.
type shakyStore struct {
	runs.Store
	err atomic.Pointer[error]
}

func (s *shakyStore) Renew(ctx context.Context, run runs.Run) error {
	if err := s.err.Load(); err != nil {
		return *err
	}
	return s.Store.Renew(ctx, run)
}

func (s *shakyStore) Finish(ctx context.Context, run runs.Run, key string) error {
	if err := s.err.Load(); err != nil && !errors.Is(*err, runs.ErrLeaseLost) {
		return *err
	}
	return s.Store.Finish(ctx, run, key)
}

func newRunner(job func(context.Context) (any, error)) (*runs.Runner, *shakyStore) {
	store := &shakyStore{Store: runs.NewMemory(runs.DefaultLimits)}
	jobs := map[string]runs.Job{"job": func(ctx context.Context, _ runs.History) (any, error) { return job(ctx) }}
	return runs.NewRunner(store, jobs, time.Minute, runs.DefaultLimits.Lease), store
}

// takes is a job that needs d, and stops when it is told to.
func takes(d time.Duration) func(context.Context) (any, error) {
	return func(ctx context.Context) (any, error) {
		select {
		case <-time.After(d):
			return "done", nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func TestEveryEndingIsRecordedAndFreesTheLock(t *testing.T) {
	errDown := errors.New("down")
	outage := func(d time.Duration) func(*runs.Runner, *shakyStore) {
		return func(_ *runs.Runner, s *shakyStore) {
			s.err.Store(&errDown)
			time.AfterFunc(d, func() { s.err.Store(nil) })
		}
	}
	for name, tc := range map[string]struct {
		job    func(context.Context) (any, error)
		during func(*runs.Runner, *shakyStore)
		want   runs.Outcome
		took   time.Duration
	}{
		"a job outlasts several leases":        {job: takes(50 * time.Second), want: runs.Succeeded, took: 50 * time.Second},
		"an error fails":                       {job: func(context.Context) (any, error) { return nil, errDown }, want: runs.Failed},
		"a result that is no JSON fails":       {job: func(context.Context) (any, error) { return func() {}, nil }, want: runs.Failed},
		"a panic is caught":                    {job: func(context.Context) (any, error) { panic("boom") }, want: runs.Panicked},
		"Goexit is caught":                     {job: func(context.Context) (any, error) { runtime.Goexit(); return 1, nil }, want: runs.Panicked},
		"the time limit stops a job":           {job: takes(time.Hour), want: runs.TimedOut, took: time.Minute},
		"a shutdown cancels":                   {job: takes(time.Hour), during: func(r *runs.Runner, _ *shakyStore) { r.CancelAll() }, want: runs.Cancelled},
		"a lost lease cancels":                 {job: takes(time.Hour), during: func(_ *runs.Runner, s *shakyStore) { s.err.Store(&runs.ErrLeaseLost) }, want: runs.Cancelled, took: 3 * time.Second},
		"a long outage cancels in the lease":   {job: takes(time.Hour), during: outage(20 * time.Second), want: runs.Cancelled, took: 12 * time.Second},
		"a short outage does no harm":          {job: takes(30 * time.Second), during: outage(8 * time.Second), want: runs.Succeeded, took: 30 * time.Second},
		"an outage at the end loses no record": {job: takes(time.Second), during: outage(8 * time.Second), want: runs.Succeeded, took: time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				runner, store := newRunner(tc.job)
				if tc.during != nil {
					tc.during(runner, store)
				}
				hungUp, cancel := context.WithCancel(t.Context())
				cancel()
				run, _, err := runner.Run(hungUp, "job", "mch_a", "k")
				if err != nil || run.Outcome != tc.want || run.DurationMs != tc.took.Milliseconds() || run.MachineID != "mch_a" {
					t.Fatalf("got %+v, %v", run, err)
				}
				s := checked{store, t}
				s.history(run.ID + ":" + string(tc.want))
				s.begin(a, "", "begun")
			})
		})
	}
}

func TestAJobThatIgnoresItsLimitAnswersButNeverOverlaps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		runner, store := newRunner(func(context.Context) (any, error) { time.Sleep(time.Hour); return 1, nil })
		start := time.Now()
		run, _, err := runner.Run(t.Context(), "job", "mch_a", "k")
		if err != nil || run.Outcome == runs.Succeeded || time.Since(start) != 62*time.Second {
			t.Fatalf("got %+v, %v after %s", run, err, time.Since(start))
		}
		s := checked{store, t}
		time.Sleep(58 * time.Minute)
		s.begin(a, "", "busy")
		time.Sleep(time.Minute)
		s.begin(a, "k", run.ID)
	})
}

func TestAKeyReplaysForADay(t *testing.T) {
	for result, kept := range map[string]bool{"small": true, strings.Repeat("x", 17<<10): false} {
		synctest.Test(t, func(t *testing.T) {
			calls := 0
			runner, _ := newRunner(func(context.Context) (any, error) { calls++; return result, nil })
			first, _, _ := runner.Run(t.Context(), "job", "mch_a", "k")
			time.Sleep(24*time.Hour - time.Second)
			again, replayed, err := runner.Run(t.Context(), "job", "mch_b", "k")
			if err != nil || !replayed || calls != 1 || again.ID != first.ID || again.MachineID != "mch_a" ||
				len(first.Result) != len(result)+2 || (again.Result != nil) != kept {
				t.Errorf("got %s by %s after %d calls, error %v", again.ID, again.MachineID, calls, err)
			}
			time.Sleep(time.Second)
			if _, replayed, _ := runner.Run(t.Context(), "job", "mch_a", "k"); replayed || calls != 2 {
				t.Error("the key outlived its day")
			}
		})
	}
}
