package engine_test

import (
	"log/slog"
	"os"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	_ "modernc.org/sqlite" // for World.UseSQLite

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
