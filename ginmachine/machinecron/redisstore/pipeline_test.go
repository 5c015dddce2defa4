package redisstore_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/redisstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/redistest"
)

// gatedPipelines is a redis.Hook that counts the store's pipelines, and holds each until the gate is open.
type gatedPipelines struct {
	count atomic.Int32
	gate  sync.RWMutex
}

func (*gatedPipelines) DialHook(next redis.DialHook) redis.DialHook          { return next }
func (*gatedPipelines) ProcessHook(next redis.ProcessHook) redis.ProcessHook { return next }

func (g *gatedPipelines) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, commands []redis.Cmder) error {
		if commands[0].Name() == "evalsha" {
			g.count.Add(1)
		}
		g.gate.RLock()
		defer g.gate.RUnlock()
		return next(ctx, commands)
	}
}

func TestManyJobsShareAFewRoundTrips(t *testing.T) {
	t.Parallel()
	const jobs = 200
	client, pipelines := redistest.New(t).Client(), &gatedPipelines{}
	client.AddHook(pipelines)
	backend := store.Open(redisstore.New(client))
	var leases []store.Lease
	var started, commits sync.WaitGroup
	started.Add(jobs)
	pipelines.gate.Lock() // as if the first round trip were slow
	for i := range jobs {
		job := fmt.Sprint("job", i)
		leases = append(leases, store.Lease{Job: job, RunID: "run"})
		commits.Go(func() {
			started.Done()
			if made, err := backend.Commit(t.Context(), begin(job)); !made {
				t.Errorf("%s: %v", job, err)
			}
		})
	}
	started.Wait()
	pipelines.gate.Unlock()
	commits.Wait()
	if got := pipelines.count.Swap(0); got > jobs/10 {
		t.Errorf("the commits took %d round trips", got)
	}
	if err := errors.Join(backend.RenewLeases(t.Context(), leases)...); err != nil || pipelines.count.Load() != 1 {
		t.Errorf("the renewal took %d round trips, and gave %.200v", pipelines.count.Load(), err)
	}
}

func TestAFrozenClusterMasterHoldsUpOnlyItsOwnJobs(t *testing.T) {
	t.Parallel()
	nodes := redistest.NewCluster(t, "--cluster-node-timeout", "600000")
	backend := store.Open(redisstore.New(connect(t, nodes[0].URL()+"?cluster=true")))
	var leases []store.Lease
	for _, job := range jobsOnEachNode {
		if made, err := backend.Commit(t.Context(), begin(job)); !made {
			t.Fatal(err)
		}
		leases = append(leases, store.Lease{Job: job, RunID: "run"})
	}
	nodes[1].Freeze()

	var stuck sync.WaitGroup
	defer stuck.Wait()
	stuck.Go(func() { _, _ = backend.Load(t.Context(), store.Query{Job: jobsOnEachNode[1]}) })
	stuck.Go(func() { _, _ = backend.Commit(t.Context(), store.Change{Job: jobsOnEachNode[1]}) })
	stuck.Go(func() {
		results := backend.RenewLeases(t.Context(), leases)
		if results[0] != nil || results[2] != nil || results[1] == nil || errors.Is(results[1], store.ErrLeaseLost) {
			t.Errorf("got %v", results)
		}
	})
	// Each of these would fail if it shared a pipeline with a call above, or waited behind one.
	for range 20 {
		_, loadErr := backend.Load(t.Context(), store.Query{Job: jobsOnEachNode[0]})
		_, commitErr := backend.Commit(t.Context(), store.Change{Job: jobsOnEachNode[2], Was: "open", Ledger: "open"})
		if err := errors.Join(loadErr, commitErr); err != nil {
			t.Fatal(err)
		}
	}
}
