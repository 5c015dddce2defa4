package machinecron_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"runtime/debug"
	"sync/atomic"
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
	network = worldtest.Network
	job     = machinecron.Job
	jobFunc = worldtest.JobFunc
)

const (
	day        = 24 * time.Hour
	forever    = 365 * day
	nightly    = "30 2 * * *"
	apiURL     = worldtest.URL
	async      = worldtest.Async
	asOperator = worldtest.AsOperator
)

var (
	inWorld   = worldtest.Run
	sleep     = worldtest.Sleep
	until     = worldtest.Until
	takes     = worldtest.Takes
	ask       = worldtest.Ask
	nights    = worldtest.Nights
	to        = worldtest.To
	as        = worldtest.As
	asMachine = worldtest.AsMachine
	errDown   = worldtest.ErrDown
)

// following is the setting of a scheduler that follows the API.
var following machinecron.SchedulerConfig

func TestMain(m *testing.M) {
	gin.SetMode(gin.TestMode)
	slog.SetDefault(slog.New(slog.DiscardHandler))
	debug.SetGCPercent(400) // the simulations make much short-lived garbage
	os.Exit(m.Run())
}

func answering(status int, body string, header ...string) network {
	return to(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if len(header) == 2 {
			w.Header().Set(header[0], header[1])
		}
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}))
}

func dropped(*http.Request) (*http.Response, error) { return nil, errors.New("connection reset") }

func silent(r *http.Request) (*http.Response, error) {
	<-r.Context().Done()
	return nil, r.Context().Err()
}

// cutting is a proxy that answers with instead once a request has taken limit.
func cutting(limit time.Duration, upstream, instead network) network {
	return func(r *http.Request) (*http.Response, error) {
		ctx, cancel := context.WithTimeout(r.Context(), limit)
		defer cancel()
		if resp, err := upstream(r.WithContext(ctx)); err == nil || ctx.Err() == nil {
			return resp, err
		}
		return instead(r)
	}
}

// route is a network that a test can swap.
type route struct{ atomic.Pointer[network] }

func via(n network) *route {
	r := &route{}
	r.use(n)
	return r
}

func (r *route) use(n network) { r.Store(&n) }

func (r *route) send(req *http.Request) (*http.Response, error) { return (*r.Load())(req) }

// mountedAt serves a replica's routes under another base.
func mountedAt(r *replica, base string) *gin.Engine {
	router := gin.New()
	r.Mount(router.Group(base, asMachine))
	return router
}

// withSlash is nginx with "location /cron/", which redirects the path without its slash.
func withSlash(upstream network) network {
	return func(r *http.Request) (*http.Response, error) {
		if r.URL.Path == "/cron" {
			return answering(301, "", "Location", "/cron/")(r)
		}
		return upstream(r)
	}
}
