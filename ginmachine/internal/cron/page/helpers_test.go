package page_test

import (
	"log/slog"
	"os"
	"testing"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/worldtest"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// Short names for what the tests take from package worldtest.
type (
	world = worldtest.World
	job   = machinecron.Job
)

const (
	day        = 24 * time.Hour
	asOperator = worldtest.AsOperator
)

var (
	inWorld = worldtest.Run
	sleep   = worldtest.Sleep
	takes   = worldtest.Takes
	ask     = worldtest.Ask
	errDown = worldtest.ErrDown
)

func TestMain(m *testing.M) {
	gin.SetMode(gin.TestMode)
	slog.SetDefault(slog.New(slog.DiscardHandler))
	os.Exit(m.Run())
}
