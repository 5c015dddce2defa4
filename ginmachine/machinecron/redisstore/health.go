package redisstore

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// Ready runs readyScript on each master that holds one of the jobs. It also sends a
// command for each job, which fails if the client cannot reach that job's slot.
func (b *backend) Ready(ctx context.Context, jobs []string) error {
	_, err := withTimeout(ctx, b, func(ctx context.Context) ([]redis.Cmder, error) {
		if err := b.tryWrites(ctx, jobs); err != nil {
			return nil, err
		}
		return b.client.Pipelined(ctx, func(pipe redis.Pipeliner) error {
			for _, job := range jobs {
				pipe.PExpire(ctx, b.keys(job, nil, "ready")[0], timeout) // the key does not exist, so this changes nothing
			}
			return nil
		})
	})
	return err
}

func (b *backend) tryWrites(ctx context.Context, jobs []string) (err error) {
	tried := map[*redis.Client]bool{}
	for _, job := range jobs {
		keys := b.keys(job, nil, "ready", "lock", "runs") // several keys, to check that they share a slot
		var node *redis.Client
		if cluster, ok := b.client.(*redis.ClusterClient); ok {
			node, err = cluster.MasterForKey(ctx, keys[0])
		}
		if err == nil && !tried[node] {
			err = readyScript.Run(ctx, b.client, keys).Err()
		}
		if err != nil {
			return err
		}
		tried[node] = true
	}
	return nil
}

// Warnings describes each setting of the client or the server that can make a tick run twice.
func (b *backend) Warnings(ctx context.Context) (warnings []string) {
	if _, isRing := b.client.(*redis.Ring); isRing {
		warnings = append(warnings, "a redis.Ring moves a job to another server when its own is down, and there its ticks and keys run again: use one server, Sentinel or a Cluster")
	}
	// If the server does not show its policy, there is nothing to warn of.
	policies, _ := store.WithTimeout(ctx, serverName, b.evictionPolicies)
	for _, policy := range policies {
		if policy != "noeviction" && policy != "" {
			warnings = append(warnings, fmt.Sprintf("Redis evicts keys when it is full (maxmemory-policy %.40s), which can lose or double a tick: set it to noeviction", policy))
		}
	}
	return warnings
}

// evictionPolicies returns the different values of maxmemory-policy among the
// masters. It reads them from INFO, since hosted servers turn CONFIG off.
func (b *backend) evictionPolicies(ctx context.Context) (policies []string, err error) {
	var mu sync.Mutex
	note := func(ctx context.Context, server redis.Cmdable) error {
		info, err := server.Info(ctx, "memory").Result()
		_, rest, _ := strings.Cut(info, "maxmemory_policy:")
		policy, _, _ := strings.Cut(rest, "\r\n")
		mu.Lock()
		defer mu.Unlock()
		if !slices.Contains(policies, policy) {
			policies = append(policies, policy)
		}
		return err
	}
	if cluster, ok := b.client.(*redis.ClusterClient); ok {
		err = cluster.ForEachMaster(ctx, func(ctx context.Context, master *redis.Client) error { return note(ctx, master) })
	} else {
		err = note(ctx, b.client)
	}
	return policies, err
}
