// Package redisstore keeps machinecron's state in Redis, so that replicas share it
// and a restart does not lose it. It works on a single server, behind Sentinel
// and on a Cluster.
//
// Turn on appendonly, and set maxmemory-policy to noeviction. Even then a failover
// can lose the last writes, so a tick may run twice. For writes that must commit
// exactly once, use package sqlstore.
package redisstore

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

type backend struct {
	client redis.UniversalClient
	prefix string
	limits store.Limits

	mu     sync.Mutex
	queues map[string]*queues // by the result of masterOf
}

func newBackend(client redis.UniversalClient, prefix string, limits store.Limits) *backend {
	return &backend{client: client, prefix: prefix, limits: limits, queues: map[string]*queues{}}
}

// Option changes how [New] uses the server.
type Option struct{ prefix string }

// WithPrefix puts prefix in front of every key, so that several apps can share a
// server. If you change the prefix later, the store starts out empty.
func WithPrefix(prefix string) Option { return Option{prefix: prefix} }

// New returns a store that uses client. The caller must close client after the
// server has shut down. New does not connect. The store waits 2 s for an answer,
// whatever the client's own timeouts are.
func New(client redis.UniversalClient, options ...Option) machinecron.Store {
	var prefix string
	for _, option := range options {
		prefix = option.prefix
	}
	return store.Seal(newBackend(client, prefix, store.DefaultLimits))
}

// keys returns the Redis keys that a script needs for a job: one for each of the
// names, and then one for each idempotency key.
func (b *backend) keys(job string, idempotent []string, names ...string) []string {
	for _, key := range idempotent {
		names = append(names, "key:"+store.Digest(key))
	}
	for i, name := range names {
		names[i] = b.prefix + "cron:v1:{" + job + "}:" + name
	}
	return names
}

func (b *backend) Load(ctx context.Context, queries ...store.Query) (_ []store.Snapshot, err error) {
	master := anyMaster
	if len(queries) == 1 {
		master, err = b.masterOf(ctx, queries[0].Job)
	}
	if err != nil {
		return nil, err
	}
	return b.queuesOf(master).loads.Load(ctx, queries...)
}

func (b *backend) loadAll(queries []store.Query) ([]store.Snapshot, error) {
	calls := make([]scriptCall, len(queries))
	for i, q := range queries {
		calls[i].keys = b.keys(q.Job, q.Keys, "runs", "lock", "ticks", "ledger", "began:"+q.RunID)
		calls[i].args = []any{q.History, strconv.FormatBool(q.Results)}
	}
	replies, err := b.runAll(context.Background(), loadScript, calls)
	if err != nil {
		return nil, err
	}
	snapshots := make([]store.Snapshot, len(queries))
	for i, reply := range replies {
		// A key of the wrong type spoils only its own job. Any other error is the server's.
		if err := reply.Err(); err != nil && !redis.HasErrorPrefix(err, "WRONGTYPE") {
			return nil, b.afterFailure(err)
		}
		snapshots[i], err = decodeSnapshot(queries[i], reply)
		if err != nil {
			snapshots[i] = store.Snapshot{Damage: err}
		}
	}
	return snapshots, nil
}

// decodeSnapshot reads a reply of loadScript.
func decodeSnapshot(q store.Query, reply *redis.Cmd) (store.Snapshot, error) {
	values, err := reply.StringSlice()
	if err != nil {
		return store.Snapshot{}, fmt.Errorf("one of its keys in Redis: %w", err)
	}
	s := store.Snapshot{
		Owner:       values[0],
		Ledger:      values[1],
		Mirror:      values[2],
		KeepsMirror: true,
		Began:       values[3] != "",
		Succeeded:   map[string]store.Run{},
	}
	for i, record := range values[4:] {
		if record == "" {
			continue
		}
		var run store.Run
		if err := json.Unmarshal([]byte(record), &run); err != nil {
			return s, fmt.Errorf("a stored run is not in format version 1: %w", err)
		}
		if i < len(q.Keys) {
			s.Succeeded[q.Keys[i]] = run
		} else {
			s.History = append(s.History, run)
		}
	}
	return s, nil
}

func (b *backend) Commit(ctx context.Context, c store.Change) (bool, error) {
	record, err := json.Marshal(c.Run)
	withoutResult, withoutResultErr := json.Marshal(c.Run.WithoutResult())
	if err := errors.Join(err, withoutResultErr); err != nil {
		return false, err
	}
	master, err := b.masterOf(ctx, c.Job)
	if err != nil {
		return false, err
	}
	reply, err := b.queuesOf(master).commits.Do(ctx, scriptCall{
		keys: b.keys(c.Job, c.Keys, "runs", "lock", "ticks", "ledger", "began:"+c.Run.ID, "keys"),
		args: []any{
			c.Was, c.Ledger, c.WasMirror, c.Mirror, string(c.Step), c.Run.ID, record, withoutResult,
			b.limits.Lease.Milliseconds(), b.limits.RunIDTTL.Milliseconds(), b.limits.History, b.limits.KeyTTL.Milliseconds(), b.limits.Keys,
		},
	})
	if err != nil {
		return false, err
	}
	values, err := reply.StringSlice()
	if len(values) > 1 {
		surplusKeys := values[1:]
		// If this fails, the keys still expire.
		_, _ = withTimeout(ctx, b, func(ctx context.Context) (int64, error) { return b.client.Del(ctx, surplusKeys...).Result() })
	}
	return len(values) > 0, b.afterFailure(err)
}

func (b *backend) commitAll(calls []scriptCall) ([]*redis.Cmd, error) {
	return b.runAll(context.Background(), commitScript, calls)
}

func (b *backend) Now(ctx context.Context) (time.Time, error) {
	return withTimeout(ctx, b, func(ctx context.Context) (time.Time, error) { return b.client.Time(ctx).Result() })
}

func (b *backend) Limits() store.Limits { return b.limits }
