package redisstore

import (
	"context"
	"errors"

	"github.com/redis/go-redis/v9"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// scriptCall is the input to one run of a Lua script.
type scriptCall struct {
	keys []string
	args []any
}

// runAll runs a script once for each call, in one round trip, and returns the
// replies in the same order. Each reply has its own error.
func (b *backend) runAll(ctx context.Context, script *redis.Script, calls []scriptCall) ([]*redis.Cmd, error) {
	return withTimeout(ctx, b, func(ctx context.Context) ([]*redis.Cmd, error) {
		replies := make([]*redis.Cmd, len(calls))
		pipe := b.client.Pipeline()
		for i, call := range calls {
			replies[i] = script.EvalSha(ctx, pipe, call.keys, call.args...)
		}
		_, _ = pipe.Exec(ctx) // go-redis also sets its error on the replies
		// A server that has not cached the script has not run it either, so send it the text.
		for i, call := range calls {
			if lacksScript(replies[i].Err()) {
				replies[i] = script.Eval(ctx, pipe, call.keys, call.args...)
			}
		}
		_, _ = pipe.Exec(ctx) // an empty pipeline sends nothing
		return replies, nil
	})
}

func lacksScript(err error) bool {
	return errors.Is(err, redis.ErrNoScript) || redis.HasErrorPrefix(err, "NOSCRIPT")
}

// queues merge the concurrent loads and commits for one server into pipelines.
type queues struct {
	loads   *store.Loader
	commits store.Batcher[scriptCall, *redis.Cmd]
}

// anyMaster stands for the only master, or for all of a Cluster's masters at once.
const anyMaster = ""

// masterOf returns the address of the Cluster's master that has a job, or
// anyMaster without a Cluster. Calls for different masters are kept apart, so
// that a master that does not answer delays only its own jobs.
func (b *backend) masterOf(ctx context.Context, job string) (string, error) {
	cluster, ok := b.client.(*redis.ClusterClient)
	if !ok {
		return anyMaster, nil
	}
	return withTimeout(ctx, b, func(ctx context.Context) (string, error) {
		master, err := cluster.MasterForKey(ctx, b.keys(job, nil, "lock")[0])
		if err != nil {
			return "", err
		}
		return master.Options().Addr, nil
	})
}

// queuesOf returns a master's queues, and makes them on first use.
func (b *backend) queuesOf(master string) *queues {
	b.mu.Lock()
	defer b.mu.Unlock()
	if q, ok := b.queues[master]; ok {
		return q
	}
	q := &queues{
		loads:   store.NewLoader(serverName, b.loadAll),
		commits: store.Batcher[scriptCall, *redis.Cmd]{Server: serverName, Send: b.commitAll, NewBatch: newCommitBatch, Writes: true},
	}
	b.queues[master] = q
	return q
}

func newCommitBatch() func(scriptCall) bool {
	offered := 0
	return func(scriptCall) bool {
		offered++
		return offered <= store.MaxBatch
	}
}
