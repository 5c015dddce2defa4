// Package api holds the HTTP routes.
package api

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"runtime/debug"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/exampleapp/internal/runs"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
)

const (
	maxKeyBytes = 255
	retryAfter  = "1" // seconds; callers add their own backoff
)

type api struct {
	auth   *ginmachine.Authenticator
	runner *runs.Runner
	store  runs.Store
}

// New returns the routes. Only the listed machines may use /cron, or any
// machine where the list is nil.
func New(auth *ginmachine.Authenticator, machines []string, runner *runs.Runner, store runs.Store) http.Handler {
	a := &api{auth: auth, runner: runner, store: store}
	guard := auth.Require()
	if machines != nil {
		guard = auth.RequireMachines(machines...)
	}

	gin.SetMode(gin.ReleaseMode)
	r := gin.New()
	r.RedirectTrailingSlash, r.HandleMethodNotAllowed = false, true
	r.Use(gin.CustomRecoveryWithWriter(nil, recovered))
	r.NoRoute(func(c *gin.Context) { fail(c, http.StatusNotFound, "") })
	r.NoMethod(func(c *gin.Context) { fail(c, http.StatusMethodNotAllowed, "") })

	cron := r.Group("/cron/:job", guard, a.requireJob)
	cron.POST("", a.trigger)
	cron.GET("/runs", a.recentRuns)
	r.GET("/whoami", auth.Require(), whoami)
	r.GET("/healthz", func(c *gin.Context) { c.JSON(http.StatusOK, gin.H{"message": "OK"}) })
	r.GET("/readyz", a.ready)
	return r
}

// WriteRefusal gives the library's refusals the "message" that every reply here has.
func WriteRefusal(c *gin.Context, r *ginmachine.Refusal) {
	c.JSON(r.Status(), gin.H{"message": http.StatusText(r.Status()), "error": r.Message(), "code": r.Code()})
}

func (a *api) requireJob(c *gin.Context) {
	if !a.runner.Has(c.Param("job")) {
		fail(c, http.StatusNotFound, "There is no such job")
	}
}

func (a *api) trigger(c *gin.Context) {
	key := c.GetHeader("Idempotency-Key")
	if len(key) > maxKeyBytes || len(c.Request.Header.Values("Idempotency-Key")) > 1 {
		fail(c, http.StatusBadRequest, "Send one Idempotency-Key of at most 255 bytes")
		return
	}
	run, replayed, err := a.runner.Run(c.Request.Context(), c.Param("job"), ginmachine.MachineID(c), key)
	switch {
	case errors.Is(err, runs.ErrBusy):
		fail(c, http.StatusConflict, "The job is already running")
	case err != nil:
		storeDown(c, err)
	case run.Outcome != runs.Succeeded:
		fail(c, http.StatusInternalServerError, "") // the runner has logged why
	default:
		if replayed {
			c.Header("Idempotent-Replayed", "true")
		}
		c.JSON(http.StatusOK, gin.H{"message": "Success", "runId": run.ID, "machineId": run.MachineID, "result": run.Result})
	}
}

func (a *api) recentRuns(c *gin.Context) {
	recent, err := a.store.Recent(c.Request.Context(), c.Param("job"))
	if err != nil {
		storeDown(c, err)
		return
	}
	for i := range recent {
		recent[i].Result = nil // a result is for the caller who asked for it
	}
	c.JSON(http.StatusOK, gin.H{"runs": recent})
}

func whoami(c *gin.Context) {
	machine, _ := ginmachine.FromContext(c)
	var claims json.RawMessage
	if err := machine.Claims(&claims); err != nil {
		slog.Error("cannot read the claims", "cause", err)
		fail(c, http.StatusInternalServerError, "")
		return
	}
	c.JSON(http.StatusOK, gin.H{"machineId": machine.ID(), "claims": claims})
}

func (a *api) ready(c *gin.Context) {
	switch {
	case !a.auth.Ready():
		fail(c, http.StatusServiceUnavailable, "The keys are not loaded")
	case a.store.Ping(c.Request.Context()) != nil:
		fail(c, http.StatusServiceUnavailable, "The store does not answer")
	default:
		c.JSON(http.StatusOK, gin.H{"message": "OK"})
	}
}

func storeDown(c *gin.Context, err error) {
	slog.Error("the store failed", "job", c.Param("job"), "cause", err)
	fail(c, http.StatusServiceUnavailable, "The store does not answer")
}

func recovered(c *gin.Context, cause any) {
	slog.Error("a handler panicked", "route", c.FullPath(), "cause", fmt.Sprint(cause), "stack", string(debug.Stack()))
	fail(c, http.StatusInternalServerError, "")
}

// fail ends a request. The detail, if there is one, must be fixed text.
func fail(c *gin.Context, status int, detail string) {
	body := gin.H{"message": http.StatusText(status)}
	if detail != "" {
		body["error"] = detail
	}
	if status == http.StatusConflict || status == http.StatusServiceUnavailable {
		c.Header("Retry-After", retryAfter)
	}
	c.AbortWithStatusJSON(status, body)
}
