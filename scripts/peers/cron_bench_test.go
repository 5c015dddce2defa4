package peers

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineprom"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/redistest"
)

// cronAPI is a guarded Server on loopback.
type cronAPI struct {
	*machinecron.Server
	url    string
	client *http.Client
}

func newCronAPI(b *testing.B, store machinecron.Store, n int, schedule string, started func(machinecron.Run)) *cronAPI {
	issuer, r, jobs := machinetest.New(), gin.New(), make([]machinecron.Job, n)
	for i := range jobs {
		jobs[i] = machinecron.Job{Name: fmt.Sprint("job", i), Schedule: schedule, Run: func(_ context.Context, run machinecron.Run) (any, error) {
			started(run)
			return nil, nil
		}}
	}
	api := &cronAPI{}
	api.Server = must(machinecron.NewServer(b.Context(), machinecron.Config{Jobs: jobs, Store: store}))
	api.Mount(r.Group("/cron", newAuth(b, issuer.Config()).Require()))
	server := httptest.NewServer(r)
	b.Cleanup(server.Close)
	api.url = server.URL + "/cron"
	api.client = must(machineclient.New(machineclient.Config{MachineSecretKey: issuer.AddMachine(machinetest.Machine{}).SecretKey, HTTPClient: issuer.Client()})).Client()
	return api
}

func (api *cronAPI) schedule(b *testing.B) {
	go func() {
		_ = machinecron.RunScheduler(b.Context(), machinecron.SchedulerConfig{Client: api.client, URL: api.url})
	}()
}

func drain(resp *http.Response, err error) {
	defer must(resp, err).Body.Close()
	if must(io.Copy(io.Discard, resp.Body)); resp.StatusCode != http.StatusOK {
		panic(resp.Status)
	}
}

type delays struct {
	mu  sync.Mutex
	all []time.Duration
}

func (d *delays) add(since time.Time) {
	delay := time.Since(since)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.all = append(d.all, delay)
}

func (d *delays) reset() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.all = nil
}

func (d *delays) p99(b *testing.B, want int) float64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.all) < want {
		b.Fatalf("only %d of %d started", len(d.all), want)
	}
	slices.Sort(d.all)
	return d.all[len(d.all)*99/100].Seconds() * 1000
}

// BenchmarkTick has 100 jobs fall due on each second, and 100 bare calls go out
// on each half second. Run it with -benchtime 1x.
func BenchmarkTick(b *testing.B) {
	const jobs, rounds = 100, 40
	var ours, bare delays
	redisServer := redistest.New(b)
	store := onRedis(b, redisServer.Client())
	api := newCronAPI(b, store, jobs, "@every 1s", func(run machinecron.Run) { ours.add(run.Tick) })
	store.age(jobs, everyTenSeconds)
	redis := redisServer.Client()
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		must(redis.Incr(r.Context(), "calls").Result())
		bare.add(time.Unix(0, must(strconv.ParseInt(r.URL.RawQuery, 10, 64))))
	}))
	defer server.Close()
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: jobs}} // as the scheduler's
	time.Sleep(time.Until(time.Now().Truncate(time.Second).Add(1100 * time.Millisecond)))
	for i := range jobs { // the tick that passed during start-up
		drain(api.client.Post(fmt.Sprint(api.url, "/job", i, "/due"), "", nil))
	}
	ours.reset()
	api.schedule(b)
	for range rounds {
		at := time.Now().Truncate(time.Second).Add(1500 * time.Millisecond)
		var calls sync.WaitGroup
		for range jobs {
			calls.Go(func() {
				time.Sleep(time.Until(at))
				drain(client.Post(fmt.Sprint(server.URL, "?", at.UnixNano()), "", nil))
			})
		}
		calls.Wait()
	}
	b.ReportMetric(ours.p99(b, jobs*rounds), "ours-p99-ms")
	b.ReportMetric(bare.p99(b, jobs*rounds), "bare-p99-ms")
}

// BenchmarkJobs reads the state of jobs that have run every five minutes for a day.
func BenchmarkJobs(b *testing.B) {
	for kind, open := range storeKinds {
		b.Run(kind, func(b *testing.B) { readJobs(b, open) })
	}
}

func readJobs(b *testing.B, open func(*testing.B) agedStore) {
	for _, n := range []int{100, 1000} {
		store := open(b)
		api := newCronAPI(b, store, n, "CRON_TZ=Europe/Berlin 30 2 * * *", func(machinecron.Run) {})
		store.age(n, everyFiveMinutes)
		registry := prometheus.NewRegistry()
		registry.MustRegister(machineprom.New(nil, api.Server))
		page, metrics := httptest.NewServer(api.StatusPage()), httptest.NewServer(promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
		for name, url := range map[string]string{"list": api.url, "page": page.URL, "scrape": metrics.URL} {
			b.Run(fmt.Sprint(name, n, "jobs"), func(b *testing.B) {
				for b.Loop() {
					drain(api.client.Get(url))
				}
			})
		}
		page.Close()
		metrics.Close()
	}
}

// BenchmarkIdle reports what a scheduler holds, and what its waiting costs Redis
// in a minute. Run it with -benchtime 1x.
//
// Each figure is the mean of as many schedulers as wait for 1,000 jobs in all. A
// hundred goroutines alone partly fit into stack space that the runtime already has.
func BenchmarkIdle(b *testing.B) {
	const jobsInAll = 1000
	held := func() float64 {
		var stats runtime.MemStats
		runtime.GC() // twice, to empty the pools
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc+stats.StackInuse) / 1024
	}
	servers, count := map[int]*redistest.Server{}, regexp.MustCompile(`total_commands_processed:(\d+)`)
	for _, n := range []int{100, 1000} {
		servers[n] = redistest.New(b)
		store := onRedis(b, servers[n].Client())
		api := newCronAPI(b, store, n, "0 0 29 2 *", func(machinecron.Run) {})
		store.age(n, everyFiveMinutes)
		drain(api.client.Get(api.url)) // what the API keeps of a first request is not the scheduler's
		before := held()
		schedulers := jobsInAll / n
		for range schedulers {
			api.schedule(b)
			time.Sleep(200 * time.Millisecond) // in turn, or the API's connections to Redis would count too
		}
		time.Sleep(2 * time.Second)
		b.ReportMetric((held()-before)/float64(schedulers), fmt.Sprint("KiB-", n))
	}
	for _, server := range servers {
		server.Do("CONFIG", "RESETSTAT")
	}
	time.Sleep(time.Minute)
	for n, server := range servers {
		stats := server.Client().Info(b.Context(), "stats").Val()
		commands := must(strconv.ParseFloat(count.FindStringSubmatch(stats)[1], 64))
		b.ReportMetric(commands/float64(jobsInAll/n), fmt.Sprint("commands-", n))
	}
}
