package machinecron

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/internal/store"
)

const (
	announceEvery = 2 * time.Second
	// recordWait is how long Shutdown waits for cancelled jobs to be recorded.
	recordWait = 2 * stopWait
)

var errShutdown = errors.New("the server is shutting down")

// Store holds the jobs' locks, runs and ticks. Get one from [NewMemoryStore] or
// package redisstore; you cannot implement it. Servers may share one.
type Store interface{ store.Sealed }

// NewMemoryStore returns a Store for a single process. A restart empties it, so
// a tick that passes while the process is down is neither run nor counted.
func NewMemoryStore() Store { return store.Seal(store.NewMemory(store.DefaultLimits)) }

// Config holds the settings of a [Server].
type Config struct {
	Jobs []Job
	// Store is a new memory store if nil. The Server does not close it.
	Store Store
	// Logger receives each run's outcome, and each lost tick. Nil means slog.Default().
	Logger *slog.Logger
}

// Server runs jobs when machines ask it to: each job one run at a time, across
// all servers that share its Store. It is safe for concurrent use.
type Server struct {
	jobs                 []*job
	byName               map[string]*job
	store                store.Backend
	log                  *slog.Logger
	storeLog, refusalLog rate.Sometimes

	accepting, running, recording phase // Shutdown ends them in this order

	mu   sync.Mutex // keeps work from growing once accepting has ended
	work sync.WaitGroup
}

// phase is a part of a Server's life.
type phase struct {
	context.Context
	end context.CancelFunc
}

func newPhase() phase {
	ctx, end := context.WithCancel(context.Background())
	return phase{ctx, end}
}

// NewServer checks the jobs, logs their schedules and tells the store of them.
// The error lists every mistake in the jobs. A store that is down is no
// mistake: the routes answer 503 until it is back. The context bounds start-up only.
func NewServer(ctx context.Context, cfg Config) (*Server, error) {
	jobs, err := checkJobs(cfg.Jobs)
	if err != nil {
		return nil, fmt.Errorf("machinecron: %w", err)
	}
	if cfg.Store == nil {
		cfg.Store = NewMemoryStore()
	}
	s := &Server{
		jobs: jobs, byName: map[string]*job{}, store: store.Open(cfg.Store),
		log: cmp.Or(cfg.Logger, slog.Default()), storeLog: rate.Sometimes{Interval: 10 * time.Second}, refusalLog: rate.Sometimes{First: 20, Interval: time.Second},
		accepting: newPhase(), running: newPhase(), recording: newPhase(),
	}
	for _, j := range jobs {
		if s.byName[j.Name] = j; j.rules.Schedule != nil {
			logSchedule(s.log, j.Name, j.rules.Schedule)
		}
	}
	if err := s.announce(ctx); err != nil {
		s.log.Warn("the store does not answer; jobs get 503 until it does", "cause", err.Error())
		s.work.Go(func() {
			for err != nil && sleep(s.accepting, announceEvery) {
				err = s.announce(s.accepting)
			}
		})
	}
	return s, nil
}

// announce starts the ticks of new and changed schedules.
func (s *Server) announce(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(16)
	for _, j := range s.jobs {
		if !j.announced.Load() {
			group.Go(func() error { return s.register(ctx, j) })
		}
	}
	return group.Wait()
}

// register stores a job's ledger, with any success from before it had one.
func (s *Server) register(ctx context.Context, j *job) error {
	return s.update(ctx, j, &store.Query{History: store.DefaultLimits.History}, func(v *view) store.Change {
		for _, run := range v.History {
			run.Tick = time.Time{} // it may be another schedule's
			v.ledger.Credit(run)
		}
		return store.Change{}
	})
}

// Ready returns nil if a job could start now, for a readiness probe. It tries a
// write to the store.
func (s *Server) Ready(ctx context.Context) error {
	if s.accepting.Err() != nil {
		return errShutdown
	}
	names := make([]string, len(s.jobs))
	for i, j := range s.jobs {
		names[i] = j.Name
	}
	err := s.store.Ready(ctx, names)
	if err != nil {
		s.storeFailed(err)
	}
	return err
}

// Shutdown starts no more runs, and waits for those that are going, whether or
// not their callers are still there. If ctx ends first, it cancels them, takes
// up to 4 s more to record that, and returns ctx's error.
func (s *Server) Shutdown(ctx context.Context) error {
	s.mu.Lock()
	s.accepting.end()
	s.mu.Unlock()
	defer s.recording.end()
	idle := make(chan struct{})
	go func() {
		s.work.Wait()
		close(idle)
	}()
	select {
	case <-idle:
		return nil
	case <-ctx.Done():
	}
	s.running.end()
	select {
	case <-idle:
	case <-time.After(recordWait):
	}
	return ctx.Err()
}

// enter adds one to the work that Shutdown waits for, unless that has begun.
func (s *Server) enter() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.accepting.Err() != nil {
		return false
	}
	s.work.Add(1)
	return true
}

// storeFailed logs sparingly, since in an outage every request has the same cause.
func (s *Server) storeFailed(err error) {
	if !errors.Is(err, context.Canceled) {
		s.storeLog.Do(func() { s.log.Error("the store failed", "cause", err.Error()) })
	}
}
