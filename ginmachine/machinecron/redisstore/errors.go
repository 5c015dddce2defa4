package redisstore

import (
	"context"
	"errors"
	"fmt"

	"github.com/redis/go-redis/v9"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

const (
	// serverName is what errors call the other side.
	serverName = "Redis"
	timeout    = store.Timeout
)

var errNoSuchMaster = errors.New("the Sentinels know no master of that name: check master_name")

// withTimeout makes one of the store's calls, and gives up after the timeout.
func withTimeout[T any](ctx context.Context, b *backend, call func(context.Context) (T, error)) (T, error) {
	value, err := store.WithTimeout(ctx, serverName, call)
	return value, b.afterFailure(err)
}

// afterFailure takes the error of a call, or nil. It starts whatever may help the
// next call to succeed, and returns the error with any advice added.
func (b *backend) afterFailure(err error) error {
	if cluster, ok := b.client.(*redis.ClusterClient); ok && err != nil {
		// A frozen master sends no redirection, so the client would learn of its
		// successor only at the next routine reload, up to a minute later.
		cluster.ReloadState(context.Background())
	}
	return explain(err)
}

// explain adds advice to the errors that come from a mistake in the set-up.
func explain(err error) error {
	switch {
	case errors.Is(err, redis.Nil): // none of our commands returns nil, so this is a Sentinel's answer
		return errNoSuchMaster
	case redis.HasErrorPrefix(err, "MOVED"):
		return fmt.Errorf("the server is a node of a Cluster, so add cluster=true to its URL, or use a redis.ClusterClient: %w", err)
	case redis.HasErrorPrefix(err, "CROSSSLOT"), errors.Is(err, redis.ErrCrossSlot):
		return fmt.Errorf("a job's keys must share a slot, so the prefix must have no empty {}: %w", err)
	}
	return err
}
