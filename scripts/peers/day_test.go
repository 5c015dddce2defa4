package peers

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	_ "modernc.org/sqlite"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/redisstore"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/redistest"
)

// The runs of one job in a day.
const (
	everyTenSeconds  = 8640
	everyFiveMinutes = 288
)

// agedStore is a store, and what gives its first jobs (job0 and so on) a day's keys and a full history.
type agedStore struct {
	machinecron.Store
	age func(jobs, runs int)
}

var storeKinds = map[string]func(*testing.B) agedStore{
	"redis":  func(b *testing.B) agedStore { return onRedis(b, redistest.New(b).Client()) },
	"sqlite": onSQLite,
	"postgres": func(b *testing.B) agedStore {
		store, _ := postgresStore(b, pgtest.New(b), "")
		return store
	},
}

func onSQLite(b *testing.B) agedStore {
	db := pgtest.Open(b, "sqlite", "file:"+b.TempDir()+"/cron.db?_pragma=journal_mode(WAL)&_pragma=busy_timeout(5000)")
	return agedStore{sqlstore.SQLite(db), func(_, runs int) {
		must(db.Exec(pgtest.DayOfKeys("", runs) + "; PRAGMA wal_checkpoint(TRUNCATE)"))
	}}
}

// agePostgres also does what autovacuum and the checkpointer would have done in that day.
func agePostgres(db *sql.DB, statements string) {
	for _, statement := range []string{statements, "VACUUM ANALYZE", "CHECKPOINT"} {
		must(db.Exec(statement))
	}
}

func onRedis(b *testing.B, client redis.UniversalClient) agedStore {
	const fill = `
		local base, runs, now = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
		for n = 1, runs do
			local key, record = base .. 'key:' .. redis.sha1hex(n) .. 'e3b0c44298fc1c149afbf4c8', ARGV[4]:gsub('NUMBER', n)
			local left = math.floor(n * 86400000 / runs)
			redis.call('SET', key, record, 'PX', left)
			redis.call('ZADD', base .. 'keys', (now + left - 86400000) * 1000, key)
			if n > runs - 100 then redis.call('LPUSH', base .. 'runs', record) end
		end
		return redis.call('LTRIM', base .. 'runs', 0, 99)`
	const record = `{"runId":"run_NUMBER","job":"JOB","attempt":1,"machineId":"mch_2aaaaaaaaaaaaaaaaaaaaaaaaaa","startedAt":"2026-01-01T00:00:00.123456789Z","durationMs":1,"outcome":"succeeded"}`
	return agedStore{redisstore.New(client), func(jobs, runs int) {
		for i := range jobs {
			job := fmt.Sprint("job", i)
			must(client.Eval(b.Context(), fill, nil, "cron:v1:{"+job+"}:", runs, time.Now().UnixMilli(), strings.Replace(record, "JOB", job, 1)).Result())
		}
		awaitRewrite(b, client)
	}}
}

// awaitRewrite lets Redis finish the rewrite of its log that a day's writes at once set off.
func awaitRewrite(b *testing.B, client redis.UniversalClient) {
	for {
		time.Sleep(200 * time.Millisecond) // Redis decides on one ten times a second
		if strings.Contains(must(client.Info(b.Context(), "persistence").Result()), "aof_rewrite_in_progress:0") {
			return
		}
	}
}

// BenchmarkDay reports what a run costs on a store in which 30 jobs have a day's
// keys, and on an empty one. The two take turns. Run it with -benchtime 1x.
func BenchmarkDay(b *testing.B) {
	const jobs, rounds = 30, 10
	for kind, open := range storeKinds {
		full := open(b)
		apis := map[string]*cronAPI{
			"empty": newCronAPI(b, open(b), jobs, "", func(machinecron.Run) {}),
			"full":  newCronAPI(b, full, jobs, "", func(machinecron.Run) {}),
		}
		full.age(jobs, everyTenSeconds)
		took := map[string]time.Duration{}
		for i := range jobs * rounds {
			for name, api := range apis {
				began := time.Now()
				must(machinecron.Trigger(context.Background(), machinecron.TriggerConfig{Client: api.client, URL: api.url, Job: fmt.Sprint("job", i%jobs), Key: fmt.Sprint(i)}))
				took[name] += time.Since(began)
			}
		}
		for name, total := range took {
			b.ReportMetric(total.Seconds()*1000/(jobs*rounds), kind+"-"+name+"-ms")
		}
	}
}
