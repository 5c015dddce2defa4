package engine

import (
	"context"
	"slices"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/compat"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// History returns every job's runs without their results, job by job and newest
// first. It leaves out a job whose runs cannot be read.
func (e *Engine) History(ctx context.Context) ([]store.Run, error) {
	states, err := e.load(ctx, store.Query{History: e.store.Limits().History}, e.jobs...)
	var runs []store.Run
	for _, s := range states {
		runs = append(runs, s.History...)
	}
	return runs, err
}

// Runs is History for one job.
func (e *Engine) Runs(ctx context.Context, j *Job) ([]store.Run, error) {
	s, err := e.loadRuns(ctx, store.Query{History: e.store.Limits().History}, j)
	if err != nil {
		return nil, err
	}
	return s.History, nil
}

// loadRuns loads a job for its history. It fails if that is damaged, but not if only the ledger is.
func (e *Engine) loadRuns(ctx context.Context, q store.Query, j *Job) (*jobState, error) {
	states, err := e.load(ctx, q, j)
	if err != nil {
		return nil, err
	}
	if states[0].Damage != nil {
		return nil, states[0].fault
	}
	return states[0], nil
}

// Lookup is what the store knows of one run.
type Lookup struct {
	Run          *store.Run // nil if the history lacks it
	MayHaveBegun bool       // if Run is nil, a run with that ID may have begun all the same
}

// FindRun looks up a run with its result. The machine is the one that asks.
func (e *Engine) FindRun(ctx context.Context, j *Job, id, machine string) (Lookup, error) {
	q := store.Query{Results: true}
	if wire.IsRunID(id) {
		q.RunID = id
	}
	var s *jobState
	var err error
	for _, depth := range []int{1, e.store.Limits().History} { // it is nearly always the newest
		q.History = depth
		s, err = e.loadRuns(ctx, q, j)
		if err != nil {
			return Lookup{}, err
		}
		if i := slices.IndexFunc(s.History, func(r store.Run) bool { return r.ID == id }); i >= 0 {
			return Lookup{Run: &s.History[i]}, nil
		}
	}
	renamed := slices.ContainsFunc(s.History, func(r store.Run) bool { return compat.MayHaveAnotherID(r, machine) })
	return Lookup{MayHaveBegun: s.Began || renamed}, nil
}
