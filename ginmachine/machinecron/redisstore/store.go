// Package redisstore keeps machinecron's state in Redis, where replicas share
// it and a restart does not lose it. It works on a single server, behind
// Sentinel and on a Cluster.
package redisstore

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/redis/go-redis/v9"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// batch is how many jobs are read in one round trip.
const batch = 200

type backend struct {
	client redis.UniversalClient
	prefix string
	limits store.Limits
}

// Option changes how [New] uses the server.
type Option struct{ prefix string }

// WithPrefix puts prefix in front of every key, so that apps can share a
// server. To change it is to start with an empty store.
func WithPrefix(prefix string) Option { return Option{prefix: prefix} }

// New returns a store on client, which stays the caller's to close. It makes no
// call. Whatever the client's own settings, the store waits 2 s for an answer.
func New(client redis.UniversalClient, options ...Option) machinecron.Store {
	b := &backend{client: client, limits: store.DefaultLimits}
	for _, option := range options {
		b.prefix = option.prefix
	}
	return store.Seal(b)
}

// keys returns the full names of a job's keys, and then those of the idempotency keys.
func (b *backend) keys(job string, idempotent []string, names ...string) []string {
	for _, key := range idempotent {
		names = append(names, "key:"+store.Digest(key))
	}
	for i, name := range names {
		names[i] = b.prefix + "cron:v1:{" + job + "}:" + name
	}
	return names
}

func (b *backend) Load(ctx context.Context, queries ...store.Query) ([]store.Snapshot, error) {
	snapshots := make([]store.Snapshot, 0, len(queries))
	for some := range slices.Chunk(queries, batch) {
		replies, err := ask(ctx, b, func(ctx context.Context) ([]*redis.Cmd, error) { return b.send(ctx, some) })
		if err != nil {
			return nil, err
		}
		for i, q := range some {
			s, err := decodeSnapshot(q, replies[i])
			if err != nil {
				s = store.Snapshot{Damage: err}
			}
			snapshots = append(snapshots, s)
		}
	}
	return snapshots, nil
}

// evalFunc is one of a script's ways to run.
type evalFunc func(context.Context, redis.Scripter, []string, ...any) *redis.Cmd

// send returns a reply for each query. A reply has no error but that of its own job's data.
func (b *backend) send(ctx context.Context, queries []store.Query) ([]*redis.Cmd, error) {
	if len(queries) == 1 {
		replies := []*redis.Cmd{b.query(ctx, loadScript.Run, b.client, queries[0])}
		return replies, serverError(replies)
	}
	replies, err := b.pipeline(ctx, loadScript.EvalSha, queries)
	if errors.Is(err, redis.ErrNoScript) || redis.HasErrorPrefix(err, "NOSCRIPT") {
		return b.pipeline(ctx, loadScript.Eval, queries)
	}
	return replies, err
}

func (b *backend) query(ctx context.Context, eval evalFunc, on redis.Scripter, q store.Query) *redis.Cmd {
	keys := b.keys(q.Job, q.Keys, "runs", "lock", "ticks", "ledger", "began:"+q.RunID)
	return eval(ctx, on, keys, q.History, strconv.FormatBool(q.Results))
}

func (b *backend) pipeline(ctx context.Context, eval evalFunc, queries []store.Query) ([]*redis.Cmd, error) {
	pipe := b.client.Pipeline()
	replies := make([]*redis.Cmd, len(queries))
	for i, q := range queries {
		replies[i] = b.query(ctx, eval, pipe, q)
	}
	if _, err := pipe.Exec(ctx); err != nil && !isDamage(err) {
		return nil, err
	}
	return replies, serverError(replies)
}

func isDamage(err error) bool { return redis.HasErrorPrefix(err, "WRONGTYPE") }

func serverError(replies []*redis.Cmd) error {
	for _, reply := range replies {
		if err := reply.Err(); err != nil && !isDamage(err) {
			return err
		}
	}
	return nil
}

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
	brief, briefErr := json.Marshal(c.Run.WithoutResult())
	if err := errors.Join(err, briefErr); err != nil {
		return false, err
	}
	return ask(ctx, b, func(ctx context.Context) (bool, error) {
		l := b.limits
		reply, err := commitScript.Run(ctx, b.client, b.keys(c.Job, c.Keys, "runs", "lock", "ticks", "ledger", "began:"+c.Run.ID, "keys"),
			c.Was, c.Ledger, c.WasMirror, c.Mirror, string(c.Step), c.Run.ID, record, brief,
			l.Lease.Milliseconds(), l.RunIDTTL.Milliseconds(), l.History, l.KeyTTL.Milliseconds(), l.Keys).StringSlice()
		if len(reply) > 1 {
			b.client.Del(ctx, reply[1:]...) // if this fails, they still expire
		}
		return len(reply) > 0, err
	})
}

func (b *backend) Renew(ctx context.Context, job, runID string) error {
	held, err := ask(ctx, b, func(ctx context.Context) (bool, error) {
		return renewScript.Run(ctx, b.client, b.keys(job, nil, "lock"), runID, b.limits.Lease.Milliseconds()).Bool()
	})
	if err == nil && !held {
		return store.ErrLeaseLost
	}
	return err
}

func (b *backend) Limits() store.Limits { return b.limits }
