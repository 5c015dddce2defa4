package machinecron

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/engine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// Store holds the jobs' locks, runs and ticks. Get one from [NewMemoryStore], or
// package sqlstore or redisstore; you cannot implement it. Servers may share one.
type Store interface{ store.Sealed }

// NewMemoryStore returns a Store for a single process. A restart empties it, so
// a tick that passes while the process is down is neither run nor counted.
func NewMemoryStore() Store { return store.Seal(store.NewMemory(store.DefaultLimits)) }

// Config holds the settings of a [Server].
type Config struct {
	Jobs []Job
	// Store is a new memory store if nil. The Server does not close it.
	Store Store
	// Operators are the machines that may pause, cancel and rerun jobs, read
	// why a run failed, and use every job's routes. Each must also pass the guard
	// in front of those. Nil means nobody.
	Operators []string
	// Logger receives each run's outcome, and each lost tick. Nil means slog.Default().
	Logger *slog.Logger
}

// Server runs jobs when machines ask it to: each job one run at a time, across
// all servers that share its Store. It is safe for concurrent use.
type Server struct {
	engine     *engine.Engine
	jobs       []*engine.Job
	byName     map[string]*engine.Job
	operators  []string
	log        *slog.Logger
	refusalLog rate.Sometimes
}

// NewServer checks the jobs, logs their schedules and stores those that are new.
// The error lists every mistake in the jobs. A store that is down is not an
// error: the routes answer 503 until it is back.
// The context bounds start-up only.
func NewServer(ctx context.Context, cfg Config) (*Server, error) {
	jobs, err := checkJobs(cfg.Jobs)
	err = errors.Join(err, errors.Join(checkMachines("Operators", cfg.Operators)...))
	if err != nil {
		return nil, fmt.Errorf("machinecron: %w", err)
	}
	if cfg.Store == nil {
		cfg.Store = NewMemoryStore()
	}
	s := &Server{
		jobs:       jobs,
		byName:     map[string]*engine.Job{},
		operators:  slices.Clone(cfg.Operators),
		log:        cmp.Or(cfg.Logger, slog.Default()),
		refusalLog: rate.Sometimes{First: 20, Interval: time.Second},
	}
	for _, j := range jobs {
		s.byName[j.Name] = j
		if j.Rules.Schedule != nil {
			j.Rules.Schedule.Log(s.log, j.Name)
		}
	}
	backend := store.Open(cfg.Store)
	scheduled := slices.ContainsFunc(jobs, func(j *engine.Job) bool { return j.Rules.Schedule != nil })
	if scheduled && store.Forgets(backend) {
		s.log.Warn("jobs are scheduled on the memory store: a restart loses what is owed, unseen, and each replica runs each tick")
	}
	s.engine, err = engine.Start(ctx, jobs, backend, s.log)
	if err != nil {
		return nil, fmt.Errorf("machinecron: %w", err)
	}
	return s, nil
}

// Ready returns nil if a job could start now, for a readiness probe. It tries a
// write to the store.
func (s *Server) Ready(ctx context.Context) error { return s.engine.Ready(ctx) }

// Shutdown starts no more runs, and waits for those that are going, whether or
// not their callers are still there. If ctx ends first, it cancels them, takes
// up to 4 s more to record that, and returns ctx's error.
func (s *Server) Shutdown(ctx context.Context) error { return s.engine.Shutdown(ctx) }
