package e2e

import (
	"context"
	"database/sql"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	_ "modernc.org/sqlite"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/redistest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// cluster is what replicas share: an issuer, a store, and the file that the job "gated" waits for.
type cluster struct {
	t       *testing.T
	issuer  *machinetest.Issuer
	machine machinetest.Machine // whose key and token the cluster has
	env     []string
	token   string
	gate    string

	// These are set only for the store that the cluster has.
	redis                *redistest.Server
	postgres             *pgtest.Server
	db                   *sql.DB
	sqlDriver, sqlSource string // of db
}

// newStorelessCluster also marks the test as parallel, as do the constructors that call it.
func newStorelessCluster(t *testing.T) *cluster {
	t.Helper()
	t.Parallel()
	built(t, testApp) // now, and not while a lease or a retry's wait is running out
	issuer := machinetest.New()
	server := httptest.NewServer(issuer)
	t.Cleanup(server.Close)
	machine := issuer.AddMachine(machinetest.Machine{})
	c := &cluster{t: t, issuer: issuer, machine: machine, token: issuer.Token(machine.ID), gate: filepath.Join(t.TempDir(), "gate")}
	c.env = []string{
		"CLERK_API_URL=" + server.URL, "CLERK_SECRET_KEY=" + issuer.Config().SecretKey,
		"CLERK_MACHINE_SECRET_KEY=" + machine.SecretKey, "GATE=" + c.gate,
	}
	return c
}

// newCluster returns a cluster on Redis.
func newCluster(t *testing.T) *cluster {
	t.Helper()
	c := newStorelessCluster(t)
	c.redis = redistest.New(t)
	c.env = append(c.env, "REDIS_URL="+c.redis.URL())
	return c
}

func newPostgresCluster(t *testing.T) *cluster {
	t.Helper()
	c := newStorelessCluster(t)
	c.postgres = pgtest.New(t, "-F")
	c.useSQL(c.postgres.URL(), "pgx", c.postgres.URL())
	return c
}

func newSQLiteCluster(t *testing.T) *cluster {
	t.Helper()
	c, file := newStorelessCluster(t), t.TempDir()+"/cron.db"
	c.useSQL("sqlite:"+file, "sqlite", "file:"+file+"?_pragma=busy_timeout(60000)&_pragma=journal_mode(WAL)&_txlock=immediate")
	return c
}

// useSQL gives the replicas a store, and the test a pool of the same database.
func (c *cluster) useSQL(storeURL, driver, source string) {
	c.env = append(c.env, "CRON_STORE_URL="+storeURL)
	c.sqlDriver, c.sqlSource = driver, source
	c.db = pgtest.Open(c.t, driver, source)
}

func (c *cluster) start(args string, env ...string) *process {
	c.t.Helper()
	return c.startProgram(testApp, args, env...)
}

func (c *cluster) startProgram(program func() (string, error), args string, env ...string) *process {
	c.t.Helper()
	return startBinary(c.t, built(c.t, program), c.t.TempDir(), args, slices.Concat(env, c.env)...)
}

func (c *cluster) openGate() { write(c.t, c.gate, "") }

func (c *cluster) closeGate() { _ = os.Remove(c.gate) } // it may be closed already

func (c *cluster) get(replica *process, path string) reply {
	return request(c.t.Context(), http.MethodGet, replica.url()+path, c.token, "")
}

func (c *cluster) trigger(replica *process, job, key string) reply {
	return request(c.t.Context(), http.MethodPost, replica.url()+"/cron/"+job, c.token, key)
}

// hold triggers the gated job, and returns once it is running.
func (c *cluster) hold(ctx context.Context, replica *process) <-chan reply {
	return c.holdWithKey(ctx, replica, "tick")
}

func (c *cluster) holdWithKey(ctx context.Context, replica *process, key string) <-chan reply {
	c.t.Helper()
	arrivals := func() int { return strings.Count(replica.output(), "at the gate") }
	answer, url, before := make(chan reply, 1), replica.url(), arrivals()
	go func() { answer <- request(ctx, http.MethodPost, url+"/cron/gated", c.token, key) }()
	rig.Eventually(c.t, "the job is at the gate", func() bool { return arrivals() > before })
	return answer
}

// runDue waits for the gated job's next due tick, runs it, and returns the reply.
func (c *cluster) runDue(replica *process) (got reply) {
	c.t.Helper()
	rig.Eventually(c.t, "a tick is due", func() bool {
		got = c.trigger(replica, "gated/due", "")
		return got.Status != http.StatusNoContent
	})
	return got
}

func (c *cluster) wantHistory(replica *process, job, want string) {
	c.t.Helper()
	if got := c.get(replica, "/cron/"+job+"/runs").outcomes(); got != want {
		c.t.Errorf("got history %s, want %s", got, want)
	}
}

// forgetKeys deletes the idempotency keys, as a day's wait would. Only the ledger can then keep a tick from running again.
func (c *cluster) forgetKeys() {
	c.t.Helper()
	if c.redis != nil {
		for _, key := range c.redis.Client().Keys(c.t.Context(), "*:key:*").Val() {
			c.redis.Do("DEL", key)
		}
	} else if _, err := c.db.Exec(`DELETE FROM cron_keys WHERE name LIKE 'key:%'`); err != nil {
		c.t.Fatal(err)
	}
}

var tickSucceeded = regexp.MustCompile(`tick succeeded key=(\S+) run=(\S+) `)

// ticksInCommon counts how often a scheduler has reported a tick that another has reported too.
// It fails the test if they name different runs for one tick.
func ticksInCommon(t *testing.T, schedulers ...*process) (count int) {
	t.Helper()
	runOf := map[string]string{}
	for _, scheduler := range schedulers {
		for _, match := range tickSucceeded.FindAllStringSubmatch(scheduler.output(), -1) {
			key, run := match[1], match[2]
			if earlier, seen := runOf[key]; seen {
				if earlier != run {
					t.Fatalf("%s ran as %s and as %s", key, earlier, run)
				}
				count++
			}
			runOf[key] = run
		}
	}
	return count
}
