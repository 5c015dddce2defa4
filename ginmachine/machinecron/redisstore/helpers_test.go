package redisstore_test

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/redisstore"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/redistest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestMain(m *testing.M) {
	gin.SetMode(gin.TestMode)
	logging.Disable()
	slog.SetDefault(slog.New(slog.DiscardHandler))
	rig.SetParallel(12) // most tests wait more than they compute
	dir, err := os.MkdirTemp("", "redisstore")
	if err := errors.Join(err, redistest.TrustOwnAuthority(dir)); err != nil {
		panic(err)
	}
	status := m.Run()
	_ = os.RemoveAll(dir)
	os.Exit(status)
}

func connect(t *testing.T, url string) redis.UniversalClient {
	t.Helper()
	client, err := redisstore.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// addUser runs the manual's ACL command, with more rules.
func addUser(t *testing.T, server *redistest.Server, more string) {
	t.Helper()
	page := aclPage(t)
	var command []any
	for word := range strings.FieldsSeq(string(regexp.MustCompile("ACL SETUSER[^`]*").Find(page)) + " " + more) {
		command = append(command, word)
	}
	server.Do(command...)
}

// api is a Server with the job "job", called as mch_a.
type api struct {
	*machinecron.Server
	t      *testing.T
	router *gin.Engine
	log    *rig.Log
}

func newAPI(t *testing.T, store machinecron.Store, schedule string, more ...string) api {
	t.Helper()
	var jobs []machinecron.Job
	for _, name := range append(more, "job") {
		jobs = append(jobs, machinecron.Job{Name: name, Schedule: schedule, CatchUp: 100 * 365 * 24 * time.Hour, Run: func(_ context.Context, run machinecron.Run) (any, error) { return run.Attempt, nil }})
	}
	log := &rig.Log{}
	server, err := machinecron.NewServer(t.Context(), machinecron.Config{Store: store, Jobs: jobs, Operators: []string{"mch_a"}, Logger: log.Logger()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Shutdown(t.Context()) })
	a := api{server, t, gin.New(), log}
	server.Mount(a.router.Group("/cron"))
	return a
}

// ask returns the status, a space and the body.
func (a api) ask(route, key string) string {
	method, path, _ := strings.Cut(route, " ")
	req, w := httptest.NewRequestWithContext(machinetest.WithMachine(a.t.Context(), "mch_a", nil), method, path, nil), httptest.NewRecorder()
	req.Header.Set("Idempotency-Key", key)
	a.router.ServeHTTP(w, req)
	return http.StatusText(w.Code) + " " + w.Body.String()
}

// aclPage returns the page of the manual that has the ACL command.
func aclPage(t *testing.T) []byte {
	t.Helper()
	pages, _ := filepath.Glob("../../../docs/*.md")
	nested, _ := filepath.Glob("../../../docs/*/*.md")
	for _, path := range slices.Concat(pages, nested) {
		if page, _ := os.ReadFile(path); strings.Contains(string(page), "ACL SETUSER") {
			return page
		}
	}
	t.Fatal("no page has the ACL command")
	return nil
}

// jobsOnEachNode are in the slots of a test Cluster's first, second and third master.
var jobsOnEachNode = []string{"b", "c", "a"}

func begin(job string) store.Change {
	return store.Change{Job: job, Ledger: "open", Step: store.Begin, Run: store.Run{ID: "run"}}
}
