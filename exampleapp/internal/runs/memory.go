package runs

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
	history   []Run // newest first
	succeeded map[string]Run
	keys      []memoryKey // the keys of succeeded, oldest first
}

type memoryKey struct {
	digest  string
	expires time.Time
}

// NewMemory returns a Store for a single replica. A restart empties it.
func NewMemory(limits Limits) Store { return &memory{limits: limits, jobs: map[string]*memoryJob{}} }

// job returns a job's state with all that has lapsed removed. The caller holds m.mu.
func (m *memory) job(name string) *memoryJob {
	j := m.jobs[name]
	if j == nil {
		j = &memoryJob{succeeded: map[string]Run{}}
		m.jobs[name] = j
	}
	now := time.Now()
	if !now.Before(j.leaseEnds) {
		j.owner = ""
	}
	for len(j.keys) > m.limits.Keys || (len(j.keys) > 0 && !now.Before(j.keys[0].expires)) {
		delete(j.succeeded, j.keys[0].digest)
		j.keys = j.keys[1:]
	}
	return j
}

func (m *memory) record(j *memoryJob, run Run) {
	if i := slices.IndexFunc(j.history, func(r Run) bool { return r.ID == run.ID }); i >= 0 {
		j.history[i] = run
		return
	}
	j.history = slices.Insert(j.history[:min(len(j.history), m.limits.History-1)], 0, run)
}

func (m *memory) Begin(_ context.Context, run Run, key string) (*Run, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	j := m.job(run.Job)
	if earlier, ok := j.succeeded[digest(key)]; ok {
		return &earlier, nil
	}
	if j.owner != "" && j.owner != run.ID {
		return nil, ErrBusy
	}
	j.owner, j.leaseEnds = run.ID, time.Now().Add(m.limits.Lease)
	m.record(j, run)
	return nil, nil
}

func (m *memory) Renew(_ context.Context, run Run) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	j := m.job(run.Job)
	if j.owner != run.ID {
		return ErrLeaseLost
	}
	j.leaseEnds = time.Now().Add(m.limits.Lease)
	return nil
}

func (m *memory) Finish(_ context.Context, run Run, key string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	j, id := m.job(run.Job), digest(key)
	m.record(j, run)
	if _, taken := j.succeeded[id]; !taken && key != "" && run.Outcome == Succeeded {
		j.succeeded[id] = run.withoutResult()
		j.keys = append(j.keys, memoryKey{digest: id, expires: time.Now().Add(m.limits.KeyTTL)})
	}
	if j.owner == run.ID {
		j.owner = ""
	}
	return nil
}

func (m *memory) Recent(_ context.Context, job string) ([]Run, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	j := m.job(job)
	recent := make([]Run, len(j.history))
	for i, run := range j.history {
		recent[i] = run.seenWith(j.owner)
	}
	return recent, nil
}

func (*memory) Ping(context.Context) error { return nil }
func (*memory) Close()                     {}
