package sqlstore_test

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	_ "github.com/lib/pq"
	_ "modernc.org/sqlite"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

type jobFunc = func(context.Context, machinecron.Run) (any, error)

func TestMain(m *testing.M) {
	gin.SetMode(gin.TestMode)
	slog.SetDefault(slog.New(slog.DiscardHandler))
	rig.SetParallel(24) // most tests wait more than they compute
	status := m.Run()
	shared.stop()
	os.Exit(status)
}

// newPostgres starts a server for a test that stops it, or changes its roles.
func newPostgres(t *testing.T) *pgtest.Server {
	t.Helper()
	return pgtest.New(t, "-F")
}

// shared is the PostgreSQL server of all other tests. The first that needs it starts it.
var shared sharedPostgres

type sharedPostgres struct {
	mu       sync.Mutex
	addr     string
	schemas  int
	cleanups []func()
}

// untilTheEnd is a test whose folders and cleanups last until all tests have ended.
type untilTheEnd struct{ testing.TB }

func (untilTheEnd) Cleanup(cleanup func()) { shared.cleanups = append(shared.cleanups, cleanup) }

func (t untilTheEnd) TempDir() string {
	parent, err := os.MkdirTemp("", "sqlstore")
	t.Cleanup(func() { _ = os.RemoveAll(parent) })
	dir := filepath.Join(parent, "server") // pgtest changes the mode of the parent too
	if err := errors.Join(err, os.Mkdir(dir, 0o700)); err != nil {
		t.Fatal(err)
	}
	return dir
}

func (s *sharedPostgres) stop() {
	for _, cleanup := range slices.Backward(s.cleanups) {
		cleanup()
	}
}

// schema is an empty schema on the shared server, apart from the table bills.
type schema struct {
	t          *testing.T
	addr, name string
}

func newSchema(t *testing.T) schema {
	t.Helper()
	s := shared.nextSchema(t)
	db := s.DB()
	defer db.Close()
	mustExec(t, db, `CREATE SCHEMA `+s.name+`; CREATE TABLE bills (run text)`)
	return s
}

func (s *sharedPostgres) nextSchema(t *testing.T) schema {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.addr == "" {
		s.addr = pgtest.New(untilTheEnd{t}, "-F", "-N", "400").Addr()
	}
	s.schemas++
	return schema{t: t, addr: s.addr, name: fmt.Sprint("test", s.schemas)}
}

// URLAt is for a relay to the server. More options may follow, each after an &.
func (s schema) URLAt(addr string) string { return pgtest.URLAt(addr) + "&search_path=" + s.name }
func (s schema) URL() string              { return s.URLAt(s.addr) }
func (s schema) DB() *sql.DB              { return pgtest.Open(s.t, "pgx", s.URL()) }

// These are options for newSQLite. Tests on a fake clock cannot use a busy timeout, which sleeps on the real one.
const (
	advised      = "&_pragma=journal_mode(WAL)&_pragma=busy_timeout(5000)&_txlock=immediate"
	forFakeClock = "&_pragma=journal_mode(WAL)&_txlock=immediate"
)

// newSQLite opens a new file that has only the table bills.
func newSQLite(t *testing.T, options string) *sql.DB {
	t.Helper()
	db := pgtest.Open(t, "sqlite", "file:"+filepath.Join(t.TempDir(), "cron.db")+"?_pragma=synchronous(OFF)"+options)
	mustExec(t, db, `CREATE TABLE bills (run text)`)
	return db
}

// database is a place for a store, and for the table bills.
type database struct {
	*sql.DB
	isPostgres bool
}

// store returns a new store on the database, as another replica would have.
func (d database) store(options ...sqlstore.Option) machinecron.Store {
	if d.isPostgres {
		return sqlstore.Postgres(d.DB, options...)
	}
	return sqlstore.SQLite(d.DB, options...)
}

// backend is store for a test that calls the store directly.
func (d database) backend(limits store.Limits) store.Backend {
	if d.isPostgres {
		return sqlstore.NewPostgres(d.DB, "", limits)
	}
	return sqlstore.NewSQLite(d.DB, limits)
}

// onBoth runs a test on PostgreSQL and on SQLite.
func onBoth(t *testing.T, test func(*testing.T, database)) {
	t.Helper()
	t.Parallel()
	t.Run("PostgreSQL", func(t *testing.T) {
		t.Parallel()
		test(t, database{DB: newSchema(t).DB(), isPostgres: true})
	})
	t.Run("SQLite", func(t *testing.T) {
		t.Parallel()
		test(t, database{DB: newSQLite(t, advised)})
	})
}

// withEachDriver runs a slow test with pgx and with lib/pq.
func withEachDriver(t *testing.T, test func(t *testing.T, driver string)) {
	rig.Slow(t)
	t.Parallel()
	for _, driver := range []string{"pgx", "postgres"} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			test(t, driver)
		})
	}
}

// openThroughRelay is pgtest.Open for a pool whose connections may have fallen silent by the test's end.
func openThroughRelay(t *testing.T, driver, url string) *sql.DB {
	db, err := sql.Open(driver, url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { go db.Close() }) // Close would wait for a silent connection
	return db
}

// loseLease takes the lock from each running job, as happens to a replica that freezes.
const loseLease = `UPDATE cron_jobs SET owner = '', lease_ends = 0`

// awaitRenewal returns once a job's lease has been renewed.
func awaitRenewal(t *testing.T, db *sql.DB, job string) {
	leaseEnds := func() (millis int64) {
		if err := db.QueryRow(`SELECT lease_ends FROM cron_jobs WHERE job = $1`, job).Scan(&millis); err != nil {
			t.Error(err)
		}
		return millis
	}
	before := leaseEnds()
	for deadline := time.Now().Add(time.Minute); leaseEnds() == before; time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Errorf("the lease of %s was never renewed", job)
			return
		}
	}
}

// wantCommit commits a change, by default to the job "job", and checks whether it was made.
func wantCommit(t *testing.T, backend store.Backend, want bool, c store.Change) {
	t.Helper()
	c.Job = cmp.Or(c.Job, "job")
	if made, err := backend.Commit(t.Context(), c); made != want || err != nil {
		t.Errorf("%+v: got %v and %v", c, made, err)
	}
}

// beginRun gives a job the ledger "open", and the open run "a" with the token "token".
func beginRun(t *testing.T, backend store.Backend, job string) {
	t.Helper()
	wantCommit(t, backend, true, store.Change{Job: job, Ledger: "open", Token: "token", Step: store.Begin, Run: store.Run{ID: "a"}})
}

func load(t *testing.T, backend store.Backend, q store.Query) store.Snapshot {
	t.Helper()
	snapshots, err := backend.Load(t.Context(), q)
	if err != nil {
		t.Fatal(err)
	}
	return snapshots[0]
}

// sentStatements is a pgx.QueryTracer that counts a pool's statements, and keeps the latest arguments of each.
type sentStatements struct {
	latest sync.Map
	count  atomic.Int64
	onEach func() // if set, it is called before each statement
}

func (s *sentStatements) TraceQueryStart(ctx context.Context, _ *pgx.Conn, data pgx.TraceQueryStartData) context.Context {
	s.latest.Store(data.SQL, data.Args)
	s.count.Add(1)
	if s.onEach != nil {
		s.onEach()
	}
	return ctx
}

func (*sentStatements) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData) {}

func openTraced(t *testing.T, url string) (*sql.DB, *sentStatements) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		t.Fatal(err)
	}
	sent := &sentStatements{}
	config.Tracer = sent
	db := stdlib.OpenDB(*config)
	db.SetMaxIdleConns(8)
	t.Cleanup(func() { _ = db.Close() })
	return db, sent
}

func mustExec(t *testing.T, db *sql.DB, statements string) {
	t.Helper()
	if _, err := db.ExecContext(t.Context(), statements); err != nil {
		t.Fatal(err)
	}
}

func wantRows(t *testing.T, db *sql.DB, from string, want int) {
	t.Helper()
	var got int
	if err := db.QueryRowContext(t.Context(), `SELECT count(*) FROM `+from).Scan(&got); err != nil || got != want {
		t.Errorf("%s: got %d rows and %v, want %d", from, got, err, want)
	}
}

// api is a Server whose caller is its operator.
type api struct {
	*machinecron.Server
	t      *testing.T
	router *gin.Engine
	log    *rig.Log
}

// newAPI serves a daily job under each name, or under "job".
func newAPI(t *testing.T, store machinecron.Store, run jobFunc, names ...string) api {
	t.Helper()
	if len(names) == 0 {
		names = []string{"job"}
	}
	var jobs []machinecron.Job
	for _, name := range names {
		jobs = append(jobs, machinecron.Job{Name: name, Schedule: "@daily", CatchUp: 100 * 365 * 24 * time.Hour, Run: run})
	}
	a := api{t: t, router: gin.New(), log: &rig.Log{}}
	var err error
	a.Server, err = machinecron.NewServer(t.Context(), machinecron.Config{Store: store, Jobs: jobs, Operators: []string{"mch_a"}, Logger: a.log.Logger()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = a.Shutdown(t.Context()) })
	a.Mount(a.router.Group("/cron"))
	return a
}

func idle(context.Context, machinecron.Run) (any, error) { return "done", nil }

// ask takes "METHOD PATH [BODY]", and returns the status, a space and the body.
func (a api) ask(route, key string) string {
	words := append(strings.Fields(route), "")
	req := httptest.NewRequestWithContext(machinetest.WithMachine(a.t.Context(), "mch_a", nil), words[0], words[1], strings.NewReader(words[2]))
	req.Header.Set("Idempotency-Key", key)
	w := httptest.NewRecorder()
	a.router.ServeHTTP(w, req)
	return http.StatusText(w.Code) + " " + w.Body.String()
}

// wantRunWithin asks once a second, and so counts the tries and not the time.
func (a api) wantRunWithin(tries int) {
	a.t.Helper()
	for try := 1; !strings.Contains(a.ask("POST /cron/job", ""), "Success"); try++ {
		if try == tries {
			a.t.Fatalf("%d triggers failed:\n%s", tries, a.log)
		}
		time.Sleep(time.Second)
	}
}

var errLater = errors.New("something else failed")

// billing is a job that writes one row and completes. It calls at with each
// place that it reaches, and stops there if that returns an error.
func billing(db *sql.DB, options *sql.TxOptions, at func(place string) error) jobFunc {
	return func(ctx context.Context, run machinecron.Run) (any, error) {
		tx, err := db.BeginTx(ctx, options)
		if err != nil {
			return nil, err
		}
		for _, step := range []func() error{
			func() error { return at("begun") },
			func() error {
				_, err := tx.ExecContext(ctx, `INSERT INTO bills VALUES ('`+run.ID+`')`)
				return err
			},
			func() error { return at("written") },
			func() error { return sqlstore.Complete(ctx, tx.ExecContext) },
			func() error { return at("completed") },
			tx.Commit,
			func() error { return at("committed") },
		} {
			if err := step(); err != nil {
				return nil, err // with no rollback
			}
		}
		return "billed", nil
	}
}

func never(string) error { return nil }

func failAt(where string, err error) func(string) error {
	return func(place string) error {
		if place == where {
			return err
		}
		return nil
	}
}

func sleepAt(where string, d time.Duration) func(string) error {
	return func(place string) error {
		if place == where {
			time.Sleep(d)
		}
		return nil
	}
}

// pauseAt holds a job at a place, from when reached is closed until resume is called.
func pauseAt(where string) (at func(string) error, reached chan struct{}, resume func()) {
	reached = make(chan struct{})
	resumed := make(chan struct{})
	return func(place string) error {
		if place == where {
			close(reached)
			<-resumed
		}
		return nil
	}, reached, func() { close(resumed) }
}
