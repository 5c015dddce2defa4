package engine_test

import (
	"context"
	"log/slog"
	"os"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	_ "modernc.org/sqlite" // for World.UseSQLite

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/worldtest"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// Short names for what the tests take from package worldtest.
type (
	world   = worldtest.World
	replica = worldtest.Replica
	link    = worldtest.Link
	job     = machinecron.Job
	jobFunc = worldtest.JobFunc
)

const (
	day     = 24 * time.Hour
	week    = 7 * day
	forever = 365 * day
	nightly = "30 2 * * *"
	apiURL  = worldtest.URL
	async   = worldtest.Async
)

var (
	inWorld = worldtest.Run
	sleep   = worldtest.Sleep
	until   = worldtest.Until
	takes   = worldtest.Takes
	ask     = worldtest.Ask
	nights  = worldtest.Nights
	to      = worldtest.To
	as      = worldtest.As
	errDown = worldtest.ErrDown
)

// following is the setting of a scheduler that follows the API.
var following machinecron.SchedulerConfig

func TestMain(m *testing.M) {
	gin.SetMode(gin.TestMode)
	slog.SetDefault(slog.New(slog.DiscardHandler))
	os.Exit(m.Run())
}

// faultyStore changes what a store answers.
type faultyStore struct {
	store.Backend
	alter  func(*store.Snapshot) // called for each snapshot, if it is set
	refuse func() error          // if it is set, no commit is made, and each returns its error
}

func (f *faultyStore) Load(ctx context.Context, queries ...store.Query) ([]store.Snapshot, error) {
	snapshots, err := f.Backend.Load(ctx, queries...)
	for i := range snapshots {
		if f.alter != nil {
			f.alter(&snapshots[i])
		}
	}
	return snapshots, err
}

func (f *faultyStore) Commit(ctx context.Context, c store.Change) (bool, error) {
	if f.refuse != nil {
		return false, f.refuse()
	}
	return f.Backend.Commit(ctx, c)
}

// startFaulty starts a replica on a store that behaves until the test sets a fault.
func startFaulty(w *world, j job) (*replica, *faultyStore) {
	faulty := &faultyStore{Backend: w.Store}
	return w.StartOn(&link{Backend: faulty}, j), faulty
}
