package engine

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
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

// Execution is a run on this replica.
type Execution struct {
	job       *Job
	key       string
	token     string    // identifies the run in the ledger
	run       store.Run // the record that it began with
	leased    time.Time // the lease began at this time or later
	began     time.Time
	working   lifetime // ends when the job's function returns
	answers   chan Answer
	log       *slog.Logger
	store     store.Backend
	serverLog *slog.Logger // without the run's attributes

	progress       atomic.Pointer[string]
	calledComplete atomic.Bool
}

// Answer is what the caller of a run is told.
type Answer struct {
	Run   store.Run
	DueAt time.Time // when the job next has a tick to run, if that is known
}

func newExecution(backend store.Backend, log *slog.Logger, r RunRequest, run store.Run) *Execution {
	return &Execution{
		job:       r.Job,
		key:       r.Key,
		token:     r.token,
		run:       run,
		began:     time.Now(),
		working:   newLifetime(),
		answers:   make(chan Answer, 1),
		store:     backend,
		serverLog: log,
		log:       withTick(log.With("job", run.Job, "run", run.ID, "attempt", run.Attempt), run.Tick),
	}
}

// Answered delivers how the run ended. Receive from it once.
func (x *Execution) Answered() <-chan Answer { return x.answers }

// answer releases the caller. Only the first answer counts.
func (x *Execution) answer(run store.Run, dueAt time.Time) {
	select {
	case x.answers <- Answer{run, dueAt}:
	default:
	}
}

// execute runs the job and records how it went. Its context must not end with the request.
func (e *Engine) execute(ctx context.Context, x *Execution) {
	defer x.job.active.CompareAndSwap(x, nil)
	x.log.Info("job started", "machine", x.run.MachineID)
	ctx, cancel := context.WithCancelCause(context.WithValue(ctx, executionKey{}, x))
	defer cancel(nil)
	ctx, stopClock := context.WithTimeoutCause(ctx, x.job.Timeout, errTimeLimit)
	defer stopClock()
	defer context.AfterFunc(e.running, func() { cancel(ErrShutdown) })()

	var end ending
	go x.call(ctx, func(value any, err error) {
		end = x.conclude(err, context.Cause(ctx))
		if err == nil {
			end.run.Result = x.encodeResult(value)
		}
		x.working.end()
	})
	go e.keepLease(x, func() { cancel(store.ErrLeaseLost) })
	go e.checkIn(x, func() { cancel(errCancelled) })

	select {
	case <-x.working.Done():
	case <-ctx.Done():
		if wait.Sleep(x.working, stopWait) {
			e.reportStuck(x, context.Cause(ctx))
			<-x.working.Done()
		}
	}
	cancel(nil) // this rolls back a transaction that the job began with its context and left open
	e.record(x, end)
}

// call calls the job's function, and then report. It does so after a panic and after runtime.Goexit too.
func (x *Execution) call(ctx context.Context, report func(result any, err error)) {
	var result any
	err := errPanic
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v\n%s", errPanic, cause, debug.Stack())
		}
		report(result, err)
	}()
	result, jobErr := x.job.Run(ctx, x.run)
	if jobErr != nil {
		_ = jobErr.Error() // a nil pointer in an error panics here, where that is caught
	}
	err = jobErr
}

// encodeResult returns nil for a value that does not encode as JSON. The work is
// done by then, so the run still succeeds.
func (x *Execution) encodeResult(value any) json.RawMessage {
	warn := func(cause string) {
		x.log.Warn("the job's result does not encode as JSON, so the run has none", "cause", cause)
	}
	defer func() {
		if cause := recover(); cause != nil {
			warn(fmt.Sprint(cause))
		}
	}()
	result, err := json.Marshal(value)
	if err != nil {
		warn(err.Error())
	}
	return result
}

// ending is how a run has ended, as far as its replica knows.
type ending struct {
	run    store.Run
	advice ledger.Advice
	cause  string    // in full, for the log
	dueAt  time.Time // when the job next has a tick to run; set when the run is recorded
}

// conclude describes a run whose job has returned err. If the run's context had
// ended by then, stoppedBy is the cause.
func (x *Execution) conclude(err, stoppedBy error) ending {
	end := ending{run: x.run}
	end.run.Outcome = outcomeOf(err, stoppedBy)
	end.run.DurationMs = time.Since(x.began).Milliseconds()
	end.run.Progress = x.latestProgress()
	if err == nil {
		return end
	}
	end.advice = adviceOf(err, end.run.Outcome)
	end.run.Final = end.advice.GiveUp || errors.Is(stoppedBy, errCancelled)
	end.cause = err.Error()
	if stoppedBy != nil && !errors.Is(err, stoppedBy) {
		end.cause = stoppedBy.Error() + ": " + end.cause
	}
	withoutStack, _, _ := strings.Cut(end.cause, "\ngoroutine ")
	end.run.Reason = shorten(withoutStack, maxReasonBytes)
	return end
}

func (x *Execution) logEnd(end ending) {
	run, cause := end.run, end.cause
	log := withTick(x.serverLog.With("job", run.Job, "machine", run.MachineID, "run", run.ID, "ms", run.DurationMs, "attempt", run.Attempt), run.Tick)
	switch {
	case run.Outcome != store.Succeeded:
		log.Error("job did not succeed", "outcome", run.Outcome, "cause", cause)
	case cause != "":
		log.Warn("job succeeded: its transaction committed before it failed", "cause", cause)
	default:
		log.Info("job succeeded")
	}
}

func shorten(text string, bytes int) string {
	if len(text) <= bytes {
		return text
	}
	return strings.ToValidUTF8(text[:bytes], "") + "…"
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
