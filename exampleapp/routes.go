package main

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"runtime/debug"

	"github.com/gin-gonic/gin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineprom"
)

// apiRoutes are public. Add yours here: d has their database and clients.
func apiRoutes(s *machinecli.Settings, d *deps, auth *ginmachine.Authenticator, cron *machinecron.Server, metrics *machineprom.Metrics) (http.Handler, error) {
	r, err := newRouter(s.TrustedProxies)
	if err != nil {
		return nil, err
	}
	r.Use(metrics.Count, gin.CustomRecoveryWithWriter(nil, logPanic))

	guard := auth.Require()
	if s.Machines != nil {
		guard = auth.RequireMachines(s.Machines...)
	}
	cron.Mount(r.Group("/cron", guard))

	r.GET("/whoami", auth.Require(), d.whoami)
	r.GET("/healthz", func(c *gin.Context) { answer(c, http.StatusOK) })
	r.GET("/readyz", func(c *gin.Context) {
		switch {
		case !auth.Ready():
			notReady(c, "The keys are not loaded")
		case cron.Ready(c.Request.Context()) != nil:
			notReady(c, "The store does not answer")
		default:
			answer(c, http.StatusOK)
		}
	})
	return r, nil
}

// opsRoutes have no login, and are served only at OPS_ADDR.
func opsRoutes(cron *machinecron.Server, metrics *machineprom.Metrics) http.Handler {
	own := prometheus.NewRegistry() // the global one would panic if a test built these routes again
	own.MustRegister(metrics)
	all := promhttp.HandlerFor(prometheus.Gatherers{prometheus.DefaultGatherer, own}, promhttp.HandlerOpts{})

	mux := http.NewServeMux()
	mux.Handle("GET /{$}", cron.StatusPage())
	mux.Handle("GET /metrics", promhttp.InstrumentMetricHandler(own, all))
	return mux
}

// whoami is a method of deps, as any handler that needs its fields would be.
func (*deps) whoami(c *gin.Context) {
	machine, _ := ginmachine.FromContext(c)
	var claims json.RawMessage
	_ = machine.Claims(&claims) // they are valid JSON
	c.JSON(http.StatusOK, gin.H{"machineId": machine.ID(), "claims": claims})
}

func newRouter(trustedProxies []string) (*gin.Engine, error) {
	gin.SetMode(gin.ReleaseMode)
	r := gin.New()
	r.RedirectTrailingSlash = false
	r.HandleMethodNotAllowed = true
	r.NoRoute(func(c *gin.Context) { answer(c, http.StatusNotFound) })
	r.NoMethod(func(c *gin.Context) { answer(c, http.StatusMethodNotAllowed) })
	if trustedProxies == nil {
		return r, nil // Gin then believes X-Forwarded-For from anyone
	}
	return r, r.SetTrustedProxies(trustedProxies)
}

func logPanic(c *gin.Context, cause any) {
	slog.Error("a handler panicked", "route", c.FullPath(), "cause", fmt.Sprint(cause), "stack", string(debug.Stack()))
	answer(c, http.StatusInternalServerError)
}

func answer(c *gin.Context, status int) {
	c.AbortWithStatusJSON(status, gin.H{"message": http.StatusText(status)})
}

func notReady(c *gin.Context, why string) {
	c.Header("Retry-After", "1")
	c.JSON(http.StatusServiceUnavailable, gin.H{"message": "Service Unavailable", "error": why})
}

// writeRefusal gives the library's refusals the "message" that every reply here has.
func writeRefusal(c *gin.Context, r *ginmachine.Refusal) {
	c.JSON(r.Status(), gin.H{"message": http.StatusText(r.Status()), "error": r.Message(), "code": r.Code()})
}
