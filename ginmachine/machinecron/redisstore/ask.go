package redisstore

import (
	"context"
	"errors"
	"fmt"

	"github.com/redis/go-redis/v9"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

const timeout = store.Timeout

var errNoSuchMaster = errors.New("the Sentinels know no master of that name: check master_name")

func promptly[T any](ctx context.Context, call func(context.Context) (T, error)) (T, error) {
	return store.WithTimeout(ctx, "Redis", call)
}

// ask is promptly for the store's own calls, whose failures it acts on and explains.
func ask[T any](ctx context.Context, b *backend, call func(context.Context) (T, error)) (T, error) {
	value, err := promptly(ctx, call)
	if cluster, ok := b.client.(*redis.ClusterClient); ok && err != nil {
		// A frozen master redirects nobody, and the client would look again only once a minute.
		cluster.ReloadState(ctx)
	}
	return value, explain(err)
}

func explain(err error) error {
	switch {
	case errors.Is(err, redis.Nil): // none of our commands gives that, so a Sentinel has
		return errNoSuchMaster
	case redis.HasErrorPrefix(err, "MOVED"):
		return fmt.Errorf("the server is a node of a Cluster, so add cluster=true to its URL, or use a redis.ClusterClient: %w", err)
	case redis.HasErrorPrefix(err, "CROSSSLOT"), errors.Is(err, redis.ErrCrossSlot):
		return fmt.Errorf("a job's keys must share a slot, so the prefix must have no empty {}: %w", err)
	}
	return err
}
