package machinecron

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/internal/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/internal/store"
)

const (
	// maxRounds bounds how often an update starts over because another got in first.
	maxRounds = 20
	// A tick that has waited this long may have been run by a replica that keeps
	// no ledger, and left only its key. This many such ticks are looked up.
	backlogAge   = time.Second
	backlogTicks = 32
)

var errBusy = errors.New("the job is already running")

// view is a job's stored state, read at one instant.
type view struct {
	store.Snapshot
	job    *job
	ledger *ledger.Ledger
	due    ledger.Due // once reviewed
}

// load reads one job for each query.
func (s *Server) load(ctx context.Context, queries ...store.Query) ([]*view, error) {
	snapshots, err := s.store.Load(ctx, queries...)
	if err != nil {
		return nil, err
	}
	views, now := make([]*view, len(queries)), time.Now()
	for i, snapshot := range snapshots {
		v := &view{Snapshot: snapshot, job: s.byName[queries[i].Job]}
		if v.ledger, err = ledger.Decode(v.Ledger, v.job.rules, now, !v.job.announced.Load()); err != nil {
			return nil, fmt.Errorf("reading the job %s: %w", v.job.Name, err)
		}
		// A run that is alive here has not been abandoned, even if its lease has lapsed.
		if e := v.job.active.Load(); v.Owner == "" && e != nil && (e.working.Err() == nil || v.ledger.Holds(e.token)) {
			v.Owner = e.run.ID
		}
		for i, run := range v.History {
			v.History[i] = run.SeenWith(v.Owner)
		}
		views[i] = v
	}
	return views, nil
}

// loadTicks is load for a reader who goes by the ledger, and not only by the runs.
func (s *Server) loadTicks(ctx context.Context, queries ...store.Query) ([]*view, error) {
	views, err := s.load(ctx, queries...)
	if err != nil {
		return nil, err
	}
	return views, s.creditBacklog(ctx, views)
}

// creditBacklog settles the waiting ticks that have succeeded under their keys.
func (s *Server) creditBacklog(ctx context.Context, views []*view) error {
	var queries []store.Query
	var waiting []*view
	for _, v := range views {
		if v.Owner != "" {
			continue
		}
		q := store.Query{Job: v.job.Name}
		for _, tick := range v.ledger.Backlog(backlogAge, backlogTicks) {
			q.Keys = append(q.Keys, tickKey(q.Job, tick))
		}
		if len(q.Keys) > 0 {
			queries, waiting = append(queries, q), append(waiting, v)
		}
	}
	if len(queries) == 0 {
		return nil
	}
	snapshots, err := s.store.Load(ctx, queries...)
	for i, snapshot := range snapshots {
		waiting[i].credit(snapshot.Succeeded)
	}
	return err
}

func (v *view) credit(succeeded map[string]store.Run) {
	for key, run := range succeeded {
		run.Tick = tickOf(v.job.Name, key)
		v.ledger.Credit(run)
	}
}

// update lets decide change a job's ledger and name a step, and commits both.
// If another update gets in first it starts over, with q as decide left it.
func (s *Server) update(ctx context.Context, j *job, q *store.Query, decide func(*view) store.Change) error {
	q.Job = j.Name
	for range maxRounds {
		views, err := s.loadTicks(ctx, *q)
		if err != nil {
			return err
		}
		v := views[0]
		change := decide(v)
		change.Job, change.Was = j.Name, v.Ledger
		if change.Ledger, err = v.ledger.Encode(); err != nil {
			return err
		}
		made := change.Step == "" && change.Ledger == change.Was
		if !made {
			if made, err = s.store.Commit(ctx, change); err != nil {
				return err
			}
		}
		if made {
			j.announced.Store(true)
			s.logChanges(j, v.ledger)
			return nil
		}
	}
	return errBusy
}

func (s *Server) logChanges(j *job, l *ledger.Ledger) {
	if l.Replaced {
		s.log.Info("the schedule has changed, so its ticks begin now", "job", j.Name)
	}
	if claim := l.Abandoned; claim != nil {
		s.log.Error("job was abandoned: its replica never reported back", withTick(claim.Tick, "job", j.Name, "run", claim.RunID)...)
	}
	for _, loss := range l.NewLosses {
		if loss.Cause == ledger.Exhausted {
			s.log.Error("tick failed for good: it has used up its attempts", "job", j.Name, "tick", stamp(loss.First), "attempts", j.Attempts)
		} else {
			s.log.Warn("ticks were missed", "job", j.Name, "count", loss.Count, "first", stamp(loss.First), "last", stamp(loss.Last), "cause", loss.Cause)
		}
	}
}

// withTick adds a tick to a log line's attributes, if there is one.
func withTick(tick time.Time, attrs ...any) []any {
	if tick.IsZero() {
		return attrs
	}
	return append(attrs, "tick", stamp(tick))
}
