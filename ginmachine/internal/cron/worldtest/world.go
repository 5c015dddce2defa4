// Package worldtest runs servers and schedulers in one process on a fake clock,
// for the tests of machinecron and its internal packages. A test starts replicas
// on one store, breaks their links to it, and looks at them through their routes.
package worldtest

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// URL is where the replicas are mounted.
const URL = "https://api.test/cron"

// World is a store, and what its replicas have run and logged.
type World struct {
	T     *testing.T
	Store store.Backend
	Log   rig.Log
	Runs  rig.Log // "JOB@TICK#ATTEMPT " for each, with the tick as DAY.HH:MM
}

// Run runs a test in a new world with a memory store. Its clock starts at 2000-01-01T00:00:00Z.
func Run(t *testing.T, test func(*World)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(&World{T: t, Store: store.NewMemory(store.DefaultLimits)}) })
}

// WantRuns checks w.Runs.
func (w *World) WantRuns(want string) {
	w.T.Helper()
	if got := strings.TrimSpace(w.Runs.String()); got != want {
		w.T.Errorf("got runs  %s\nwant runs %s\n%s", got, want, &w.Log)
	}
}

// StoredLedger returns the ledger of the job "job", as the store has it.
func (w *World) StoredLedger() string {
	snapshots, _ := w.Store.Load(context.Background(), store.Query{Job: "job"})
	return snapshots[0].Ledger
}

// StoreLedger replaces that ledger.
func (w *World) StoreLedger(ledger string) {
	if made, _ := w.Store.Commit(context.Background(), store.Change{Job: "job", Was: w.StoredLedger(), Ledger: ledger}); !made {
		w.T.Fatal("the ledger was not stored")
	}
}

// Start starts a replica. A job gets the name "job" if it has none, and a function
// that succeeds at once if it has none.
func (w *World) Start(jobs ...machinecron.Job) *Replica {
	w.T.Helper()
	return w.StartOn(&Link{Backend: w.Store}, jobs...)
}

// StartOn is Start with a link that the test has prepared.
func (w *World) StartOn(l *Link, declared ...machinecron.Job) *Replica {
	w.T.Helper()
	var jobs []machinecron.Job
	for _, j := range declared {
		work := j.Run
		j.Name, j.Run = cmp.Or(j.Name, "job"), func(ctx context.Context, run machinecron.Run) (any, error) {
			tick := "none"
			if !run.Tick.IsZero() {
				tick = run.Tick.Format("2.15:04")
			}
			fmt.Fprintf(&w.Runs, "%s@%s#%d ", run.Job, tick, run.Attempt)
			if work == nil {
				return "done", nil
			}
			return work(ctx, run)
		}
		jobs = append(jobs, j)
	}
	server, err := machinecron.NewServer(w.T.Context(), machinecron.Config{Jobs: jobs, Store: l.sealed(), Operators: []string{"mch_op"}, Logger: w.Log.Logger()})
	if err != nil {
		w.T.Fatal(err)
	}
	router := gin.New()
	server.Mount(router.Group("/cron", AsMachine))
	r := &Replica{Server: server, Handler: router, Link: l, T: w.T}
	w.T.Cleanup(r.Stop)
	return r
}

// Schedule runs a scheduler until it is stopped or the test ends.
func (w *World) Schedule(n Network, cfg machinecron.SchedulerConfig) (log *rig.Log, stop func()) {
	log = &rig.Log{}
	cfg.Client, cfg.URL, cfg.Logger = n.Client(), URL, log.Logger()
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- machinecron.RunScheduler(ctx, cfg) }()
	stop = sync.OnceFunc(func() {
		if cancel(); <-done != nil {
			w.T.Error("the scheduler failed")
		}
	})
	w.T.Cleanup(stop)
	return log, stop
}

// Deploy starts a replica whose job has that schedule, and a week to catch up.
func (w *World) Deploy(schedule string) *Replica {
	w.T.Helper()
	return w.Start(machinecron.Job{Schedule: schedule, CatchUp: 7 * 24 * time.Hour})
}

// RewriteAs30d7acd drops the ledger's fields that a replica of 30d7acd does not know, as each of its writes does.
func (w *World) RewriteAs30d7acd() {
	var fields map[string]json.RawMessage
	if err := json.Unmarshal([]byte(w.StoredLedger()), &fields); err != nil {
		w.T.Fatal(err)
	}
	for _, name := range []string{"lastRun", "failureReason", "expiredRuns", "rerunRequests"} {
		delete(fields, name)
	}
	rewritten, _ := json.Marshal(fields)
	w.StoreLedger(string(rewritten))
}

// CrashInARun has another replica begin the due tick and die, and waits until its lease is over.
func (w *World) CrashInARun(j machinecron.Job) {
	j.Run = Takes(time.Hour, nil)
	victim := w.Start(j)
	victim.Want(202, "POST /cron/job/due", Async)
	victim.Crash()
	Sleep(15 * time.Second)
}

// UseSQLite moves the world to a new SQLite file, and returns that database.
// The test must import the driver.
//
// The busy timeout lets a job write at the same instant as the store. It waits on
// the real clock, so a job must not sleep inside a transaction.
func (w *World) UseSQLite() *sql.DB {
	db, err := sql.Open("sqlite", "file:"+w.T.TempDir()+"/cron.db?_pragma=journal_mode(WAL)&_pragma=synchronous(OFF)&_pragma=busy_timeout(5000)")
	if err != nil {
		w.T.Fatal(err)
	}
	w.T.Cleanup(func() { _ = db.Close() })
	db.SetMaxIdleConns(8)
	w.Store = store.Open(sqlstore.SQLite(db))
	return db
}
