package runs

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"time"
)

const (
	// maxStoredResult bounds the history. A larger result reaches only the first caller.
	maxStoredResult = 16 << 10
	// stopWait is how long the caller waits for a job that was told to stop.
	stopWait = 2 * time.Second
)

var (
	errTimeLimit = errors.New("the job reached its time limit")
	errShutdown  = errors.New("the server is shutting down")
	errPanic     = errors.New("the job panicked")
)

// Job does the work, and returns a result that encodes as JSON. It must return
// soon after ctx ends, and be safe to repeat: a crash in mid-job leads to a
// second run. ginmachine.FromContext(ctx) gives the caller.
type Job func(ctx context.Context, history History) (result any, err error)

// History returns the recent runs of every job.
type History func(context.Context) ([]Run, error)

// Runner runs jobs under a Store's lock.
type Runner struct {
	store     Store
	jobs      map[string]Job
	timeout   time.Duration
	lease     time.Duration
	life      context.Context
	cancelAll context.CancelFunc
}

// NewRunner returns a Runner that gives each run the timeout. The lease must be
// the one in the store's Limits.
func NewRunner(store Store, jobs map[string]Job, timeout, lease time.Duration) *Runner {
	r := &Runner{store: store, jobs: jobs, timeout: timeout, lease: lease}
	r.life, r.cancelAll = context.WithCancel(context.Background())
	return r
}

// Has reports whether there is such a job.
func (r *Runner) Has(job string) bool { return r.jobs[job] != nil }

// CancelAll tells every run, now and later, to stop.
func (r *Runner) CancelAll() { r.cancelAll() }

// Run runs a job and returns how it went, or replays the run that has already
// succeeded under key. The end of ctx does not stop it. An error, which is
// ErrBusy or the store's, means that nothing ran.
func (r *Runner) Run(ctx context.Context, job, machineID, key string) (run Run, replayed bool, err error) {
	ctx = context.WithoutCancel(ctx)
	began := time.Now()
	run = Run{ID: "run_" + rand.Text(), Job: job, MachineID: machineID, StartedAt: began.UTC(), Outcome: Running}
	earlier, err := r.store.Begin(ctx, run, key)
	if err != nil {
		return Run{}, false, err
	}
	if earlier != nil {
		return r.withResult(ctx, *earlier), true, nil
	}

	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	ctx, stopClock := context.WithTimeoutCause(ctx, r.timeout, errTimeLimit)
	defer stopClock()
	defer context.AfterFunc(r.life, func() { cancel(errShutdown) })()

	working, workDone := context.WithCancel(context.Background())
	recorded := make(chan Run, 1)
	go r.keepLease(working, run, began, func() { cancel(ErrLeaseLost) })
	go func() {
		result, err := r.call(ctx, r.jobs[job])
		stoppedBy := context.Cause(ctx)
		workDone()
		recorded <- r.record(run, key, time.Since(began), result, err, stoppedBy)
	}()

	select {
	case <-working.Done():
	case <-ctx.Done():
	}
	select {
	case <-working.Done():
		return <-recorded, false, nil
	case <-time.After(stopWait):
		// Go cannot kill it, and freeing its lock would let it overlap itself.
		slog.Error("job has not stopped, and keeps its lock until it does", "job", job, "run", run.ID, "cause", context.Cause(ctx))
		return run, false, nil
	}
}

// record logs and stores how a run ended, which frees its lock.
func (r *Runner) record(run Run, key string, took time.Duration, result json.RawMessage, err, stoppedBy error) Run {
	run.Outcome, run.DurationMs = outcomeOf(err, stoppedBy), took.Milliseconds()
	log := slog.With("job", run.Job, "machine", run.MachineID, "run", run.ID, "ms", run.DurationMs)
	if err == nil {
		log.Info("job succeeded")
	} else {
		log.Error("job did not succeed", "outcome", run.Outcome, "cause", errors.Join(err, stoppedBy).Error())
	}

	if len(result) <= maxStoredResult {
		run.Result = result
	}
	if err := r.finish(run, key); err != nil {
		// The caller still hears the truth, so it has no reason to run the job again.
		log.Error("cannot record the run; it will show as abandoned", "cause", err)
	}
	run.Result = result
	return run
}

// call runs job on a goroutine of its own, so that it returns after a panic
// and after runtime.Goexit alike.
func (r *Runner) call(ctx context.Context, job Job) (result json.RawMessage, err error) {
	returned := make(chan struct{})
	go func() {
		defer close(returned)
		err = errPanic
		defer func() {
			if cause := recover(); cause != nil {
				err = fmt.Errorf("%w: %v\n%s", errPanic, cause, debug.Stack())
			}
		}()
		var value any
		if value, err = job(ctx, r.history); err == nil {
			result, err = json.Marshal(value)
		}
	}()
	<-returned
	return result, err
}

func outcomeOf(err, stoppedBy error) Outcome {
	switch {
	case err == nil: // the work is done, even if late
		return Succeeded
	case errors.Is(err, errPanic):
		return Panicked
	case errors.Is(stoppedBy, errTimeLimit):
		return TimedOut
	case stoppedBy != nil:
		return Cancelled
	}
	return Failed
}

func (r *Runner) history(ctx context.Context) ([]Run, error) {
	var all []Run
	for job := range r.jobs {
		recent, err := r.store.Recent(ctx, job)
		if err != nil {
			return nil, err
		}
		all = append(all, recent...)
	}
	return all, nil
}

// withResult adds the result while the history still has it. The run succeeded
// either way, so a store that fails here changes nothing else.
func (r *Runner) withResult(ctx context.Context, run Run) Run {
	recent, _ := r.store.Recent(ctx, run.Job)
	for _, recorded := range recent {
		if recorded.ID == run.ID {
			return recorded
		}
	}
	return run
}
