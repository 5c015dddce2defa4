package peers

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
)

// statements counts what a pool sends to PostgreSQL.
type statements struct{ atomic.Int64 }

func (s *statements) TraceQueryStart(ctx context.Context, _ *pgx.Conn, _ pgx.TraceQueryStartData) context.Context {
	s.Add(1)
	return ctx
}

func (*statements) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData) {}

func postgresStore(b *testing.B, server *pgtest.Server, prefix string) (agedStore, *statements) {
	config, sent := must(pgx.ParseConfig(server.URL())), &statements{}
	config.Tracer = sent
	db := stdlib.OpenDB(*config)
	db.SetMaxIdleConns(8)
	b.Cleanup(func() { _ = db.Close() })
	age := func(_, runs int) { agePostgres(server.DB(), pgtest.DayOfKeys(prefix, runs)) }
	return agedStore{sqlstore.Postgres(db, sqlstore.WithPrefix(prefix)), age}, sent
}

type riverTick struct{}

func (riverTick) Kind() string { return "tick" }

// startRiver runs n periodic jobs with River's default settings, and the 100 workers that its docs start with.
// Each has that many runs from the last day, which is how long River keeps them.
func startRiver(b *testing.B, server *pgtest.Server, n, runs int, schedule string, started func(tick time.Time)) *statements {
	config, sent := must(pgxpool.ParseConfig(server.URL())), &statements{}
	config.ConnConfig.Tracer = sent
	pool := must(pgxpool.NewWithConfig(b.Context(), config))
	b.Cleanup(pool.Close)
	driver := riverpgxv5.New(pool)
	must(must(rivermigrate.New(driver, nil)).Migrate(b.Context(), rivermigrate.DirectionUp, nil))
	agePostgres(server.DB(), fmt.Sprintf(`
		INSERT INTO river_job (kind, args, state, attempt, max_attempts, metadata, created_at, scheduled_at, attempted_at, finalized_at)
		SELECT 'tick', '{}', 'completed', 1, 25, '{"periodic":true}', at, at, at, at
		FROM (SELECT now() - interval '23 hours' * (1 - n::float / %[1]d) AS at FROM generate_series(1, %[1]d) AS n) AS day`, n*runs))
	workers := river.NewWorkers()
	river.AddWorker(workers, river.WorkFunc(func(_ context.Context, job *river.Job[riverTick]) error {
		started(job.ScheduledAt.Round(time.Second))
		return nil
	}))
	jobs := make([]*river.PeriodicJob, n)
	for i := range jobs {
		jobs[i] = river.NewPeriodicJob(must(machinecron.ParseSchedule(schedule)), func() (river.JobArgs, *river.InsertOpts) { return riverTick{}, nil }, nil)
	}
	client := must(river.NewClient(driver, &river.Config{
		Queues: map[string]river.QueueConfig{river.QueueDefault: {MaxWorkers: 100}}, Workers: workers, PeriodicJobs: jobs,
	}))
	if err := client.Start(context.Background()); err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = client.Stop(context.Background()) })
	return sent
}

// BenchmarkBesideRiver has 100 of our jobs fall due on each even second, and 100
// of River's on each odd one, on one PostgreSQL. Run it with -benchtime 1x.
func BenchmarkBesideRiver(b *testing.B) {
	const jobs, rounds = 100, 30
	server := pgtest.New(b)
	var ours, theirs delays
	store, ourStatements := postgresStore(b, server, "")
	api := newCronAPI(b, store, jobs, "0/2 * * * * *", func(run machinecron.Run) { ours.add(run.Tick) })
	store.age(jobs, everyTenSeconds)
	theirStatements := startRiver(b, server, jobs, everyTenSeconds, "1/2 * * * * *", theirs.add)
	api.schedule(b)

	time.Sleep(time.Until(time.Now().Truncate(2 * time.Second).Add(9700 * time.Millisecond))) // until both are warm, and idle
	ours.reset()
	theirs.reset()
	ourStatements.Store(0)
	theirStatements.Store(0)
	time.Sleep(rounds * 2 * time.Second)
	b.ReportMetric(float64(ourStatements.Load())/(jobs*rounds), "ours-statements")
	b.ReportMetric(float64(theirStatements.Load())/(jobs*rounds), "river-statements")
	b.ReportMetric(ours.p99(b, jobs*rounds), "ours-p99-ms")
	b.ReportMetric(theirs.p99(b, jobs*rounds), "river-p99-ms")
}

// BenchmarkCrowd has 100 and 1,000 jobs fall due in turns. Run it with -benchtime 1x.
func BenchmarkCrowd(b *testing.B) {
	const rounds = 6
	server := pgtest.New(b)
	all := map[int]*delays{100: {}, 1000: {}}
	for n, schedule := range map[int]string{100: "8/10 * * * * *", 1000: "0/10 * * * * *"} {
		store, _ := postgresStore(b, server, fmt.Sprint("n", n))
		api := newCronAPI(b, store, n, schedule, func(run machinecron.Run) { all[n].add(run.Tick) })
		store.age(n, everyFiveMinutes)
		api.schedule(b)
	}
	time.Sleep(time.Until(time.Now().Truncate(10 * time.Second).Add(27 * time.Second)))
	for _, d := range all {
		d.reset()
	}
	time.Sleep(rounds * 10 * time.Second)
	for n, d := range all {
		b.ReportMetric(d.p99(b, n*rounds), fmt.Sprint("p99-ms-", n))
	}
}

// BenchmarkQuiet counts the statements of a minute with nothing due. Run it with -benchtime 1x.
func BenchmarkQuiet(b *testing.B) {
	const rarely = "0 0 29 2 *"
	server := pgtest.New(b)
	sent := map[string]*statements{"river": startRiver(b, server, 100, everyFiveMinutes, rarely, func(time.Time) {})}
	for _, n := range []int{100, 1000} {
		store, count := postgresStore(b, server, fmt.Sprint("n", n))
		api := newCronAPI(b, store, n, rarely, func(machinecron.Run) {})
		store.age(n, everyFiveMinutes)
		api.schedule(b)
		sent[fmt.Sprint(n)] = count
	}
	time.Sleep(10 * time.Second)
	for _, count := range sent {
		count.Store(0)
	}
	time.Sleep(time.Minute)
	for who, count := range sent {
		b.ReportMetric(float64(count.Load()), "statements-"+who)
	}
}
