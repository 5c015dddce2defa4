// Package engine runs jobs on a store, one run of each at a time. It knows
// nothing of HTTP, and starts no run unless it is asked to.
//
// Every change to a job has three steps: load the job, edit its ledger, and commit
// if nobody else has changed it meanwhile. The function update repeats them until
// that works, and a check-in takes them once. Readers load a job too, but never
// commit. The rules about ticks are in package ledger.
//
// A run goes through Begin, execute and record. While it works, the engine renews
// its lease and checks in for it. If its replica dies, the next trigger or act
// closes it with closeExpiredRun.
package engine

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/bridge"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/compat"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
)

const (
	// parallelWrites is how many new jobs are stored at once. The stores send concurrent writes together.
	parallelWrites = 200
	registerEvery  = 2 * time.Second
	// RecordWait is how long Shutdown waits for cancelled jobs to be recorded.
	RecordWait = 2 * stopWait
)

// ErrShutdown is the answer once Shutdown has begun.
var ErrShutdown = bridge.ErrShutdown

// Engine is one replica. It is safe for concurrent use.
type Engine struct {
	jobs     []*Job
	store    store.Backend
	log      *slog.Logger
	storeLog rate.Sometimes
	started  time.Time
	leases   leases
	checkIns checkIns

	// Shutdown ends these in this order.
	accepting lifetime // new runs may begin
	running   lifetime // the runs' contexts are not cancelled
	recording lifetime // finished runs keep trying to store their outcomes

	mu   sync.Mutex // keeps work from growing once accepting has ended
	work sync.WaitGroup
}

// lifetime is a context that lasts until it is ended.
type lifetime struct {
	context.Context
	end context.CancelFunc
}

func newLifetime() lifetime {
	ctx, end := context.WithCancel(context.Background())
	return lifetime{ctx, end}
}

// Start returns an engine, and stores a ledger for each job that has none. If the
// store is down, it does that in the background. It changes no job that the store
// already has, and fails only for a mistake that no wait can cure.
func Start(ctx context.Context, jobs []*Job, backend store.Backend, log *slog.Logger) (*Engine, error) {
	e := &Engine{
		jobs:      jobs,
		store:     backend,
		log:       log,
		storeLog:  rate.Sometimes{Interval: 10 * time.Second},
		started:   time.Now(),
		accepting: newLifetime(),
		running:   newLifetime(),
		recording: newLifetime(),
	}
	for _, j := range jobs {
		j.problemLog.Interval = time.Minute
	}
	err := e.registerAll(ctx)
	if errors.Is(err, store.ErrUnusable) {
		return nil, err
	}
	if err != nil {
		log.Warn("the store does not answer; jobs get 503 until it does", "cause", err.Error())
		e.work.Go(e.registerLater)
	}
	return e, nil
}

func (e *Engine) registerLater() {
	for wait.Sleep(e.accepting, registerEvery) {
		if e.registerAll(e.accepting) == nil {
			return
		}
	}
}

func (e *Engine) registerAll(ctx context.Context) error {
	if starter, ok := e.store.(store.Starter); ok {
		if err := starter.Start(ctx); err != nil {
			return e.logFailure(err)
		}
	}
	states, err := e.load(ctx, store.Query{}, e.jobs...)
	if err != nil {
		return err
	}
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(parallelWrites)
	for _, s := range states {
		if !s.isStored() {
			group.Go(func() error { return e.register(groupCtx, s.job) })
		}
	}
	if err := group.Wait(); err != nil {
		return err
	}
	if adviser, ok := e.store.(store.Adviser); ok {
		for _, warning := range adviser.Warnings(ctx) {
			e.log.Warn("the store is not safe for jobs: " + warning)
		}
	}
	return nil
}

// register stores a job's first ledger. A replica of e59a3d3 may have run the job
// without one, so the time of the last success is taken from the history.
func (e *Engine) register(ctx context.Context, j *Job) error {
	return e.update(ctx, j, store.Query{History: e.store.Limits().History}, func(s *jobState) (store.Change, error) {
		compat.CreditHistory(s.ledger, s.History)
		return store.Change{}, nil
	})
}

// Ready returns nil if a job could start now.
func (e *Engine) Ready(ctx context.Context) error {
	if e.accepting.Err() != nil {
		return ErrShutdown
	}
	names := make([]string, len(e.jobs))
	for i, j := range e.jobs {
		names[i] = j.Name
	}
	return e.logFailure(e.store.Ready(ctx, names))
}

// Shutdown starts no more runs, and waits for those that are going. If ctx ends
// first, it cancels them, waits for that to be recorded, and returns ctx's error.
func (e *Engine) Shutdown(ctx context.Context) error {
	e.mu.Lock()
	e.accepting.end()
	e.mu.Unlock()
	defer e.recording.end()
	idle := make(chan struct{})
	go func() {
		e.work.Wait()
		close(idle)
	}()
	select {
	case <-idle:
		return nil
	case <-ctx.Done():
	}
	e.running.end()
	select {
	case <-idle:
	case <-time.After(RecordWait):
	}
	return ctx.Err()
}

// enter adds one to the work that Shutdown waits for. It reports false once Shutdown has begun.
func (e *Engine) enter() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.accepting.Err() != nil {
		return false
	}
	e.work.Add(1)
	return true
}

// logFailure logs a store's error, if there is one, and returns it. It logs
// sparingly, since in an outage every request has the same cause.
func (e *Engine) logFailure(err error) error {
	if errors.Is(err, store.ErrHeld) {
		e.storeLog.Do(func() {
			e.log.Warn("a job waits for an open transaction: that of its last run, which has called Complete, or one that has locked its row")
		})
	} else if err != nil && !errors.Is(err, context.Canceled) {
		e.storeLog.Do(func() { e.log.Error("the store failed", "cause", err.Error()) })
	}
	return err
}
