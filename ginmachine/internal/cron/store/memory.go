package store

import (
	"context"
	"slices"
	"sync"
	"time"
)

type memory struct {
	limits Limits
	mu     sync.Mutex
	jobs   map[string]*memoryJob
}

type memoryJob struct {
	owner     string
	leaseEnds time.Time
	ledger    string
	history   []Run              // newest first
	succeeded expiring[Run]      // by the key's digest
	began     expiring[struct{}] // by the run's ID
}

// expiring is a map whose entries all live equally long.
type expiring[V any] struct {
	values map[string]V
	order  []expiry // oldest first
}

type expiry struct {
	key string
	at  time.Time
}

func (e *expiring[V]) add(key string, value V, life time.Duration) {
	if e.values == nil {
		e.values = map[string]V{}
	}
	if _, taken := e.values[key]; !taken {
		e.values[key], e.order = value, append(e.order, expiry{key, time.Now().Add(life)})
	}
}

func (e *expiring[V]) remove(key string) {
	delete(e.values, key)
	e.order = slices.DeleteFunc(e.order, func(x expiry) bool { return x.key == key })
}

// trim removes the entries that have expired, and the oldest beyond the limit.
func (e *expiring[V]) trim(now time.Time, limit int) {
	for len(e.order) > limit || (len(e.order) > 0 && !now.Before(e.order[0].at)) {
		delete(e.values, e.order[0].key)
		e.order = e.order[1:]
	}
}

// NewMemory returns a Backend for a single process. A restart empties it.
func NewMemory(limits Limits) Backend { return &memory{limits: limits, jobs: map[string]*memoryJob{}} }

// Forgets reports whether a restart empties a Backend.
func Forgets(b Backend) bool {
	_, inMemory := b.(*memory)
	return inMemory
}

// job returns a job's state, after removing its lease, keys and run IDs if they
// have expired. The caller must hold m.mu.
func (m *memory) job(name string) *memoryJob {
	j := m.jobs[name]
	if j == nil {
		j = &memoryJob{}
		m.jobs[name] = j
	}
	now := time.Now()
	if !now.Before(j.leaseEnds) {
		j.owner = ""
	}
	j.succeeded.trim(now, m.limits.Keys)
	j.began.trim(now, m.limits.Keys)
	return j
}

func (j *memoryJob) release(runID string) {
	if j.owner == runID {
		j.owner = ""
	}
}

func (j *memoryJob) succeededUnder(keys []string) map[string]Run {
	found := map[string]Run{}
	for _, key := range keys {
		if run, ok := j.succeeded.values[Digest(key)]; ok {
			found[key] = run
		}
	}
	return found
}

func (m *memory) Load(_ context.Context, queries ...Query) ([]Snapshot, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	snapshots := make([]Snapshot, len(queries))
	for i, q := range queries {
		j := m.job(q.Job)
		s := Snapshot{Owner: j.owner, Ledger: j.ledger, Succeeded: j.succeededUnder(q.Keys)}
		_, s.Began = j.began.values[q.RunID]
		for _, run := range j.history[:min(q.History, len(j.history))] {
			if !q.Results {
				run = run.WithoutResult()
			}
			s.History = append(s.History, run)
		}
		snapshots[i] = s
	}
	return snapshots, nil
}

func (m *memory) Commit(_ context.Context, c Change) (bool, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	j := m.job(c.Job)
	_, began := j.began.values[c.Run.ID]
	if j.ledger != c.Was || (c.Step == Begin && (j.owner != "" || began || len(j.succeededUnder(c.Keys)) > 0)) {
		return false, nil
	}
	j.ledger = c.Ledger
	switch c.Step {
	case Begin:
		j.owner, j.leaseEnds = c.Run.ID, time.Now().Add(m.limits.Lease)
		j.began.add(c.Run.ID, struct{}{}, m.limits.RunIDTTL)
	case Finish:
		for _, key := range c.Keys {
			j.succeeded.add(Digest(key), c.Run.WithoutResult(), m.limits.KeyTTL)
		}
		j.release(c.Run.ID)
	case Undo:
		j.release(c.Run.ID)
		j.began.remove(c.Run.ID)
		if len(j.history) > 0 && j.history[0].ID == c.Run.ID {
			j.history = j.history[1:]
			return true, nil
		}
	case "":
		return true, nil
	}
	if i := slices.IndexFunc(j.history, func(r Run) bool { return r.ID == c.Run.ID }); i >= 0 && c.Step != Begin {
		j.history[i] = c.Run
	} else {
		j.history = slices.Insert(j.history[:min(len(j.history), m.limits.History-1)], 0, c.Run)
	}
	return true, nil
}

func (m *memory) RenewLeases(_ context.Context, leases []Lease) []error {
	m.mu.Lock()
	defer m.mu.Unlock()
	results := make([]error, len(leases))
	for i, lease := range leases {
		if j := m.job(lease.Job); j.owner == lease.RunID {
			j.leaseEnds = time.Now().Add(m.limits.Lease)
		} else {
			results[i] = ErrLeaseLost
		}
	}
	return results
}

func (*memory) Ready(context.Context, []string) error { return nil }

func (m *memory) Limits() Limits { return m.limits }
