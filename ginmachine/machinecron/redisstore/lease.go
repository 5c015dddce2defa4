package redisstore

import (
	"context"
	"slices"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// RenewLeases sends one pipeline to each master, all at the same time. So a
// master that does not answer costs only its own jobs their leases.
func (b *backend) RenewLeases(ctx context.Context, leases []store.Lease) []error {
	byMaster := map[string][]int{} // indexes into leases
	for i, lease := range leases {
		master, err := b.masterOf(ctx, lease.Job)
		if err != nil {
			return slices.Repeat([]error{err}, len(leases))
		}
		byMaster[master] = append(byMaster[master], i)
	}
	results := make([]error, len(leases))
	var pipelines sync.WaitGroup
	for _, indexes := range byMaster {
		calls := make([]scriptCall, len(indexes))
		for n, i := range indexes {
			calls[n].keys = b.keys(leases[i].Job, nil, "lock")
			calls[n].args = []any{leases[i].RunID, b.limits.Lease.Milliseconds()}
		}
		pipelines.Go(func() {
			replies, err := b.runAll(ctx, renewScript, calls)
			for n, i := range indexes {
				results[i] = err
				if err == nil {
					results[i] = b.renewalResult(replies[n])
				}
			}
		})
	}
	pipelines.Wait()
	return results
}

func (b *backend) renewalResult(reply *redis.Cmd) error {
	renewed, err := reply.Bool()
	if err == nil && !renewed {
		return store.ErrLeaseLost
	}
	return b.afterFailure(err)
}
