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
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineprom"
)

// routes returns the API, and the pages for OPS_ADDR. Only the listed machines
// may use /cron, or any machine where the list is nil.
func routes(auth *ginmachine.Authenticator, cron *machinecron.Server, machines []string) (api, ops http.Handler) {
	metrics := machineprom.New(auth, cron)
	prometheus.MustRegister(metrics)
	mux := http.NewServeMux()
	mux.Handle("GET /{$}", cron.StatusPage())
	mux.Handle("GET /metrics", promhttp.Handler())

	gin.SetMode(gin.ReleaseMode)
	r := gin.New()
	r.RedirectTrailingSlash, r.HandleMethodNotAllowed = false, true
	r.Use(metrics.Count, gin.CustomRecoveryWithWriter(nil, func(c *gin.Context, cause any) {
		slog.Error("a handler panicked", "route", c.FullPath(), "cause", fmt.Sprint(cause), "stack", string(debug.Stack()))
		answer(http.StatusInternalServerError)(c)
	}))
	r.NoRoute(answer(http.StatusNotFound))
	r.NoMethod(answer(http.StatusMethodNotAllowed))

	guard := auth.Require()
	if machines != nil {
		guard = auth.RequireMachines(machines...)
	}
	cron.Mount(r.Group("/cron", guard))
	r.GET("/whoami", auth.Require(), func(c *gin.Context) {
		var claims json.RawMessage
		machine, _ := ginmachine.FromContext(c)
		_ = machine.Claims(&claims) // they are valid JSON
		c.JSON(http.StatusOK, gin.H{"machineId": machine.ID(), "claims": claims})
	})
	r.GET("/healthz", answer(http.StatusOK))
	r.GET("/readyz", func(c *gin.Context) {
		if !auth.Ready() {
			notReady(c, "The keys are not loaded")
		} else if cron.Ready(c.Request.Context()) != nil {
			notReady(c, "The store does not answer")
		}
	}, answer(http.StatusOK))
	return r, mux
}

func answer(status int) gin.HandlerFunc {
	return func(c *gin.Context) { c.AbortWithStatusJSON(status, gin.H{"message": http.StatusText(status)}) }
}

func notReady(c *gin.Context, why string) {
	c.Header("Retry-After", "1")
	c.AbortWithStatusJSON(http.StatusServiceUnavailable, gin.H{"message": "Service Unavailable", "error": why})
}

// writeRefusal gives the library's refusals the "message" that every reply here has.
func writeRefusal(c *gin.Context, r *ginmachine.Refusal) {
	c.JSON(r.Status(), gin.H{"message": http.StatusText(r.Status()), "error": r.Message(), "code": r.Code()})
}
