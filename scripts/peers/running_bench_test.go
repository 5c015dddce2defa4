package peers

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/redis/go-redis/v9"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/redisstore"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/redistest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// farStore is a store behind a relay that delays it, and counts of its traffic.
type farStore struct {
	machinecron.Store
	roundTrips  *atomic.Int64
	connections *atomic.Int64
}

var farStores = map[string]func(*testing.B, time.Duration) farStore{"postgres": farPostgres, "redis": farRedis}

// farPostgres connects as CRON_STORE_URL does, so that each statement is one round trip.
func farPostgres(b *testing.B, delay time.Duration) farStore {
	relay := rig.NewRelay(b, pgtest.New(b).Addr())
	relay.SetRoundTrip(delay)
	config := must(pgx.ParseConfig(pgtest.URLAt(relay.Addr) + "&default_query_exec_mode=exec"))
	sent, connections := &statements{}, &atomic.Int64{}
	config.Tracer = sent
	db := stdlib.OpenDB(*config, stdlib.OptionBeforeConnect(func(context.Context, *pgx.ConnConfig) error {
		connections.Add(1)
		return nil
	}))
	db.SetMaxIdleConns(8)
	b.Cleanup(func() { _ = db.Close() })
	return farStore{Store: sqlstore.Postgres(db), roundTrips: &sent.Int64, connections: connections}
}

func farRedis(b *testing.B, delay time.Duration) farStore {
	relay := rig.NewRelay(b, redistest.New(b).Addr)
	relay.SetRoundTrip(delay)
	client := must(redisstore.Connect(b.Context(), "redis://"+relay.Addr))
	b.Cleanup(func() { _ = client.Close() })
	traffic := &redisTraffic{}
	client.AddHook(traffic)
	return farStore{Store: redisstore.New(client), roundTrips: &traffic.roundTrips, connections: &traffic.connections}
}

// redisTraffic is a redis.Hook that counts a command or a pipeline as one round trip.
type redisTraffic struct{ roundTrips, connections atomic.Int64 }

func (t *redisTraffic) DialHook(next redis.DialHook) redis.DialHook {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		t.connections.Add(1)
		return next(ctx, network, address)
	}
}

func (t *redisTraffic) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, command redis.Cmder) error {
		t.roundTrips.Add(1)
		return next(ctx, command)
	}
}

func (t *redisTraffic) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, commands []redis.Cmder) error {
		t.roundTrips.Add(1)
		return next(ctx, commands)
	}
}

// triggerAll runs n jobs at once, and returns how many did not succeed. Like the
// scheduler, it repeats a trigger that gets a 503, which it counts too.
func triggerAll(b *testing.B, store machinecron.Store, n int, work func(context.Context) error) (unsuccessful, repeated int64) {
	jobs := make([]machinecron.Job, n)
	for i := range jobs {
		jobs[i] = machinecron.Job{Name: fmt.Sprint("job", i), Run: func(ctx context.Context, _ machinecron.Run) (any, error) { return nil, work(ctx) }}
	}
	server := must(machinecron.NewServer(b.Context(), machinecron.Config{Jobs: jobs, Store: store}))
	defer func() { _ = server.Shutdown(b.Context()) }()
	router := gin.New()
	server.Mount(router.Group("/cron"))
	trigger := func(job string) int {
		reply := httptest.NewRecorder()
		router.ServeHTTP(reply, httptest.NewRequestWithContext(machinetest.WithMachine(b.Context(), "mch_a", nil), http.MethodPost, "/cron/"+job, nil))
		return reply.Code
	}
	var failures, repeats atomic.Int64
	var triggers sync.WaitGroup
	for _, job := range jobs {
		triggers.Go(func() {
			status := trigger(job.Name)
			for try := 1; status == http.StatusServiceUnavailable && try < 20; try++ {
				repeats.Add(1)
				time.Sleep(time.Second)
				status = trigger(job.Name)
			}
			if status != http.StatusOK {
				failures.Add(1)
			}
		})
	}
	triggers.Wait()
	return failures.Load(), repeats.Load()
}

// BenchmarkSlowStore starts many jobs at once on a store that is far away. Each
// waits 20 s and uses no CPU. Run it with -benchtime 1x.
func BenchmarkSlowStore(b *testing.B) {
	for _, row := range []struct {
		store string
		jobs  int
		delay time.Duration // of a round trip
	}{
		{store: "postgres", jobs: 200, delay: 200 * time.Millisecond},
		{store: "postgres", jobs: 2000, delay: 20 * time.Millisecond},
		{store: "redis", jobs: 1000, delay: 40 * time.Millisecond},
	} {
		b.Run(fmt.Sprint(row.store, row.jobs, "jobs"), func(b *testing.B) {
			store := farStores[row.store](b, row.delay)
			var cancelled atomic.Int64
			unsuccessful, repeated := triggerAll(b, store, row.jobs, func(ctx context.Context) error {
				select {
				case <-time.After(20 * time.Second):
				case <-ctx.Done():
					cancelled.Add(1)
				}
				return ctx.Err()
			})
			b.ReportMetric(float64(cancelled.Load()), "cancelled")
			b.ReportMetric(float64(unsuccessful), "unsuccessful")
			b.ReportMetric(float64(repeated), "repeated-triggers")
			b.ReportMetric(float64(store.connections.Load()), "connections")
		})
	}
}

// BenchmarkRunning counts the round trips of 10 s in which 100 or 1,000 jobs are
// running on a store that is 20 ms away. Each job reports new progress once a
// second. Run it with -benchtime 1x.
func BenchmarkRunning(b *testing.B) {
	for kind, open := range farStores {
		for _, n := range []int{100, 1000} {
			b.Run(fmt.Sprint(kind, n, "jobs"), func(b *testing.B) {
				store := open(b, 20*time.Millisecond)
				var started atomic.Int64
				var roundTrips int64
				measured := make(chan struct{})
				measure := func() {
					time.Sleep(3 * time.Second) // until the servers know each script and statement
					before := store.roundTrips.Load()
					time.Sleep(10 * time.Second)
					roundTrips = store.roundTrips.Load() - before
					close(measured)
				}
				unsuccessful, _ := triggerAll(b, store, n, func(ctx context.Context) error {
					if started.Add(1) == int64(n) {
						go measure()
					}
					return reportProgress(ctx, measured)
				})
				if unsuccessful > 0 {
					b.Fatalf("%d runs did not succeed", unsuccessful)
				}
				b.ReportMetric(float64(roundTrips), "round-trips")
			})
		}
	}
}

func reportProgress(ctx context.Context, until <-chan struct{}) error {
	for step := 1; ; step++ {
		machinecron.Progress(ctx, fmt.Sprint("step ", step))
		select {
		case <-time.After(time.Second):
		case <-until:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
