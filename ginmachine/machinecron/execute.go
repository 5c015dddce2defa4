package machinecron

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"runtime/debug"
	"strings"
	"sync"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/internal/store"
)

const (
	// maxStoredResult bounds the history. A larger result reaches only a caller who waited for it.
	maxStoredResult = 16 << 10
	maxReasonBytes  = 500
	// stopWait is how long the caller waits for a job that was told to stop.
	stopWait    = 2 * time.Second
	retryRecord = 500 * time.Millisecond
)

var (
	errTimeLimit = errors.New("the job reached its time limit")
	errPanic     = errors.New("the job panicked")
)

// execution is a run on this server.
type execution struct {
	job     *job
	key     string
	token   string    // of its claim in the ledger
	run     store.Run // as it began
	began   time.Time
	working phase // until the job's function returns

	answered chan struct{} // closed once the next two are set
	final    store.Run
	dueAt    time.Time
	once     sync.Once
}

func newExecution(r request) *execution {
	return &execution{
		job: r.job, key: r.key, token: rand.Text(), working: newPhase(), answered: make(chan struct{}),
		run: store.Run{ID: r.runID, Job: r.job.Name, MachineID: r.machine},
	}
}

// answer releases the caller. Only the first answer counts.
func (e *execution) answer(run store.Run, dueAt time.Time) {
	e.once.Do(func() {
		e.final, e.dueAt = run, dueAt
		close(e.answered)
	})
}

// execute runs the job and records how it went. Its context must not end with the request.
func (s *Server) execute(ctx context.Context, e *execution) {
	defer e.job.active.CompareAndSwap(e, nil)
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	ctx, stopClock := context.WithTimeoutCause(ctx, e.job.Timeout, errTimeLimit)
	defer stopClock()
	defer context.AfterFunc(s.running, func() { cancel(errShutdown) })()

	var run store.Run
	go e.call(ctx, func(result json.RawMessage, err error) {
		run = s.conclude(e, err, context.Cause(ctx))
		run.Result = result
		e.working.end()
	})
	go s.keepLease(e, func() { cancel(store.ErrLeaseLost) })

	select {
	case <-e.working.Done():
	case <-ctx.Done():
		if sleep(e.working, stopWait) {
			s.reportStuck(e, context.Cause(ctx))
			<-e.working.Done()
		}
	}
	s.record(e, run)
}

// call reports after a panic and after runtime.Goexit alike.
func (e *execution) call(ctx context.Context, report func(json.RawMessage, error)) {
	var result json.RawMessage
	err := errPanic
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v\n%s", errPanic, cause, debug.Stack())
		}
		report(result, err)
	}()
	value, jobErr := e.job.Run(ctx, publicRun(e.run))
	if jobErr != nil {
		_ = jobErr.Error() // a nil pointer in an error panics here, where that is caught
		err = jobErr
		return
	}
	result, err = json.Marshal(value)
}

func publicRun(r store.Run) Run {
	return Run{ID: r.ID, Job: r.Job, MachineID: r.MachineID, Tick: r.Tick, Attempt: r.Attempt}
}

// conclude logs how a run ended, and returns its record.
func (s *Server) conclude(e *execution, err, stoppedBy error) store.Run {
	run := e.run
	run.Outcome, run.DurationMs = outcomeOf(err, stoppedBy), time.Since(e.began).Milliseconds()
	attrs := withTick(run.Tick, "job", run.Job, "machine", run.MachineID, "run", run.ID, "ms", run.DurationMs, "attempt", run.Attempt)
	if err == nil {
		s.log.Info("job succeeded", attrs...)
		return run
	}
	cause := err.Error()
	if stoppedBy != nil && !errors.Is(err, stoppedBy) {
		cause = stoppedBy.Error() + ": " + cause
	}
	s.log.Error("job did not succeed", append(attrs, "outcome", run.Outcome, "cause", cause)...)
	if run.Reason, _, _ = strings.Cut(cause, "\ngoroutine "); len(run.Reason) > maxReasonBytes {
		run.Reason = strings.ToValidUTF8(run.Reason[:maxReasonBytes], "") + "…"
	}
	return run
}

func outcomeOf(err, stoppedBy error) store.Outcome {
	switch {
	case err == nil: // the work is done, even if late
		return store.Succeeded
	case errors.Is(err, errPanic):
		return store.Panicked
	case errors.Is(stoppedBy, errTimeLimit):
		return store.TimedOut
	case stoppedBy != nil:
		return store.Cancelled
	}
	return store.Failed
}
