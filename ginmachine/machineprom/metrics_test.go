package machineprom_test

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/redis/go-redis/v9"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/worldtest"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/redisstore"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineprom"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/redistest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestMain(m *testing.M) {
	gin.SetMode(gin.TestMode)
	slog.SetDefault(slog.New(slog.DiscardHandler))
	os.Exit(m.Run())
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func send(h http.Handler, path, token string) string {
	req, w := httptest.NewRequest(http.MethodPost, path, nil), httptest.NewRecorder()
	req.Header.Set("Authorization", token)
	h.ServeHTTP(w, req)
	return w.Body.String()
}

func scrape(m *machineprom.Metrics) string {
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(m)
	return send(promhttp.HandlerFor(registry, promhttp.HandlerOpts{}), "/", "")
}

func Example() {
	auth := must(ginmachine.New(context.Background(), must(ginmachine.ConfigFromEnv())))
	server, r, ops := must(machinecron.NewServer(context.Background(), machinecron.Config{})), gin.New(), http.NewServeMux()

	metrics := machineprom.New(auth, server)
	prometheus.MustRegister(metrics)
	r.Use(metrics.Count) // before the routes

	ops.Handle("GET /metrics", promhttp.Handler())
	ops.Handle("GET /{$}", server.StatusPage())
}

func TestARequestCountsOnceWithItsFinalVerdict(t *testing.T) {
	issuer := machinetest.New()
	auth := must(ginmachine.New(t.Context(), ginmachine.Config{PublicKey: issuer.PublicKey()}))
	defer auth.Close()
	metrics, r, token := machineprom.New(auth, nil), gin.New(), issuer.Token("mch_a")
	r.Use(metrics.Count, auth.Optional())
	r.POST("/twice", auth.Require())
	r.POST("/listed", auth.RequireMachines("mch_b"))
	r.POST("/odd", func(c *gin.Context) { _ = c.Error(ginmachine.Code(c.Query("code"))) })
	r.POST("/moved", func(c *gin.Context) { c.Request.URL.Path = "/twice"; r.HandleContext(c) })
	for _, path := range []string{"/twice", "/listed", "/moved", "/odd?code=HUSH"} {
		send(r, path, token)
	}
	send(r, "/twice", issuer.ExpiredToken("mch_a"))
	send(r, "/odd", "")

	text := scrape(metrics)
	counted := regexp.MustCompile(`(?m)code="\w+"} [1-9]\d*`).FindAllString(text, -1)
	if got := strings.Join(counted, " "); got != `code="expired"} 1 code="forbidden"} 1 code="ok"} 3` {
		t.Errorf("got %s", got)
	}
	rig.WantNoText(t, text, "HUSH", "keys_age", "machinecron")
	for _, code := range regexp.MustCompile(`Code = "(\w+)"`).FindAllStringSubmatch(string(must(os.ReadFile("../refusal.go"))), -1) {
		rig.WantText(t, text, `code="`+code[1]+`"`)
	}
}

func TestTheJobsAndTheKeysShow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := machinetest.New()
		auth := must(ginmachine.New(t.Context(), issuer.Config()))
		defer auth.Close()
		issuer.SetDown(true)
		work := func(err error) func(context.Context, machinecron.Run) (any, error) {
			return func(context.Context, machinecron.Run) (any, error) { time.Sleep(2 * time.Second); return nil, err }
		}
		server := must(machinecron.NewServer(t.Context(), machinecron.Config{Jobs: []machinecron.Job{
			{Name: "good", Schedule: "@hourly", Run: work(nil)}, {Name: "bad", Schedule: "0 3 * * *", Attempts: 1, Run: work(errors.New("no"))},
		}}))
		r := gin.New()
		server.Mount(r.Group("/", auth.Require()))
		send(r, "/good", issuer.Token("mch_a"))
		time.Sleep(3 * time.Hour)
		send(r, "/bad/due", issuer.Token("mch_a"))

		text := scrape(machineprom.New(auth, server))
		rig.WantText(t, text, "ginmachine_keys_age_seconds 10804\n", "machinecron_store_up 1",
			`runs_total{cron_job="good",outcome="succeeded"} 1`, `runs_total{cron_job="good",outcome="failed"} 0`, `run_duration_seconds_sum{cron_job="bad"} 2`,
			`last_success_timestamp_seconds{cron_job="good"} 9.46684802e+08`, `last_success_timestamp_seconds{cron_job="bad"} 0`,
			`failing{cron_job="bad"} 1`, `lateness_seconds{cron_job="good"} 7204`, `missed_ticks_total{cron_job="good"} 2`, `failed_ticks_total{cron_job="bad"} 1`,
			`last_loss_timestamp_seconds{cron_job="bad"} 9.46695604e+08`, `last_loss_timestamp_seconds{cron_job="good"} 9.46695604e+08`)
		for _, name := range regexp.MustCompile(`(ginmachine|machinecron)_\w+`).FindAllString(string(must(os.ReadFile("alerts.yml"))), -1) {
			rig.WantText(t, text, "\n"+name)
		}
	})
}

func TestAStoreThatHangsDoesNotHangAScrape(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := redis.NewClient(&redis.Options{
			ReadTimeout: -1, // it would wait for ever
			Dialer: func(context.Context, string, string) (net.Conn, error) {
				ours, silent := net.Pipe()
				go func() { _, _ = io.Copy(io.Discard, silent) }()
				return ours, nil
			},
		})
		defer func() { _ = client.Close() }()
		server := must(machinecron.NewServer(t.Context(), machinecron.Config{Store: redisstore.New(client), Jobs: []machinecron.Job{
			{Name: "job", Run: func(context.Context, machinecron.Run) (any, error) { return nil, nil }},
		}}))
		rig.WantText(t, scrape(machineprom.New(nil, server)), "machinecron_store_up 0")
		if err := server.Shutdown(t.Context()); err != nil {
			t.Error(err)
		}
	})
}

func TestTheAlertRules(t *testing.T) {
	promtool := rig.Need(t, "promtool")
	for _, args := range []string{"check rules alerts.yml", "test rules testdata/alerts_test.yml"} {
		if out, err := exec.Command(promtool, strings.Fields(args)...).CombinedOutput(); err != nil {
			t.Errorf("%v\n%s", err, out)
		}
	}
}

func TestAnAbandonedRunStaysOutOfTheMeanDurationAndADamagedJobOnlyFails(t *testing.T) {
	server := redistest.New(t)
	server.Do("SET", "cron:v1:{job}:ledger", `{"schedules":[{"through":"2026-01-01T00:00:00Z"}],"runs":{"succeeded":2,"abandoned":5},"totalMs":6000}`)
	server.Do("SET", "cron:v1:{damaged}:ticks", "{")
	idle := func(context.Context, machinecron.Run) (any, error) { return nil, nil }
	jobs := []machinecron.Job{{Name: "job", Run: idle}, {Name: "damaged", Run: idle}}
	text := scrape(machineprom.New(nil, must(machinecron.NewServer(t.Context(), machinecron.Config{Store: redisstore.New(server.Client()), Jobs: jobs}))))
	rig.WantText(t, text, `duration_seconds_sum{cron_job="job"} 6`, `duration_seconds_count{cron_job="job"} 2`, `failing{cron_job="damaged"} 1`, "store_up 1")
	rig.WantNoText(t, text, `_total{cron_job="damaged"`)
}

func TestEveryKindOfCallerCounts(t *testing.T) {
	issuer := machinetest.New()
	auth := must(ginmachine.New(t.Context(), issuer.Config()))
	defer auth.Close()
	metrics, r := machineprom.New(auth, nil), gin.New()
	r.POST("/", metrics.Count, auth.Accept(ginmachine.APIKeys{Scopes: []string{"read"}}, ginmachine.OAuthTokens{}))
	key := issuer.APIKey(machinetest.APIKey{Scopes: []string{"read"}})
	for _, token := range []string{key, key, issuer.OAuthToken(machinetest.Grant{}), issuer.APIKey(machinetest.APIKey{})} {
		send(r, "/", token)
	}
	text := scrape(metrics)
	rig.WantText(t, text, `{code="ok"} 3`, `{code="forbidden"} 1`, `{kind="api_key"} 2`, `{kind="oauth_token"} 1`, `{kind="m2m_token"} 0`)
	rig.WantNoText(t, text, key, "user_")
}

func TestAStoreThatCannotBeWrittenIsDownButAServerThatStopsIsNot(t *testing.T) {
	master := redistest.New(t)
	newServer := func(on *redistest.Server) *machinecron.Server {
		jobs := []machinecron.Job{{Name: "job", Run: func(context.Context, machinecron.Run) (any, error) { return nil, nil }}}
		return must(machinecron.NewServer(t.Context(), machinecron.Config{Store: redisstore.New(on.Client()), Jobs: jobs}))
	}
	server := newServer(master)
	readOnly := newServer(master.NewReplica())
	master.Do("CONFIG", "SET", "maxmemory", "1")
	for _, s := range []*machinecron.Server{server, readOnly} {
		text := scrape(machineprom.New(nil, s))
		rig.WantText(t, text, "machinecron_store_up 0")
		rig.WantNoText(t, text, "lateness")
	}
	master.Do("CONFIG", "SET", "maxmemory", "0")
	_ = server.Shutdown(t.Context()) // nothing is running
	rig.WantText(t, scrape(machineprom.New(nil, server)), "machinecron_store_up 1")
}

func TestAPauseShowsAndIsNotLate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		jobs := []machinecron.Job{{Name: "job", Schedule: "@hourly", Run: func(context.Context, machinecron.Run) (any, error) { return nil, nil }}}
		server := must(machinecron.NewServer(t.Context(), machinecron.Config{Jobs: jobs, Operators: []string{"mch_a"}}))
		r := gin.New()
		server.Mount(r)
		r.ServeHTTP(httptest.NewRecorder(), httptest.NewRequestWithContext(machinetest.WithMachine(t.Context(), "mch_a", nil), http.MethodPost, "/job/pause", nil))
		time.Sleep(5 * time.Hour)
		rig.WantText(t, scrape(machineprom.New(nil, server)), `paused_since_timestamp_seconds{cron_job="job"} 9.466848e+08`, `lateness_seconds{cron_job="job"} 0`)
	})
}

func TestAScrapeShowsALossAndStoresNothing(t *testing.T) {
	worldtest.Run(t, func(w *worldtest.World) {
		w.Deploy("@daily").Stop()
		worldtest.Until("4.00:00")
		r := w.Start(machinecron.Job{Schedule: "@daily"})
		rig.WantText(t, scrape(machineprom.New(nil, r.Server)), `missed_ticks_total{cron_job="job"} 2`)
		r.ReadOnly.Store(true)
		rig.WantText(t, scrape(machineprom.New(nil, r.Server)), "machinecron_store_up 0")
		if commits := r.Commits.Load(); commits != 0 {
			t.Errorf("the scrapes tried %d commits", commits)
		}
	})
}
