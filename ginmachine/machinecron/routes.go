package machinecron

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/engine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// Mount adds these routes to r, which must have a ginmachine guard in front.
// Without one, each answers 401. No GET changes anything.
//
//	GET  /                the caller's jobs, and their states
//	GET  /-/jobs          the same, behind a proxy that redirects the base
//	POST /:job            run now; an Idempotency-Key makes a repeat harmless
//	POST /:job/due        run the due tick; 204 if there is none
//	GET  /:job/runs       the latest runs
//	GET  /:job/runs/:id   one run
//
// These are for Config.Operators alone:
//
//	POST /:job/pause      start nothing
//	POST /:job/resume     start again; {"skip":true} drops what is owed
//	POST /:job/cancel     stop the run, and give up its tick
//	POST /:job/rerun      run the ticks in {"from":…,"to":…} again, or those that are {"lost":true}
//	POST /:job/withdraw   drop the reruns that are waiting
func (s *Server) Mount(r gin.IRoutes) {
	r.GET("", requireMachine, s.list)
	r.GET(wire.ListPath, requireMachine, s.list)
	r.POST("/:job", requireMachine, s.withJob(func(c *gin.Context, j *engine.Job) { s.trigger(c, j, false) }))
	r.POST("/:job/due", requireMachine, s.withJob(func(c *gin.Context, j *engine.Job) { s.trigger(c, j, true) }))
	r.GET("/:job/runs", requireMachine, s.withJob(s.listRuns))
	r.GET("/:job/runs/:id", requireMachine, s.withJob(s.showRun))
	r.POST("/:job/pause", requireMachine, s.forOperators(s.pause))
	r.POST("/:job/resume", requireMachine, s.forOperators(s.resume))
	r.POST("/:job/cancel", requireMachine, s.forOperators(s.cancel))
	r.POST("/:job/rerun", requireMachine, s.forOperators(s.rerun))
	r.POST("/:job/withdraw", requireMachine, s.forOperators(s.withdraw))
}

func requireMachine(c *gin.Context) {
	if ginmachine.MachineID(c) == "" {
		c.Header("WWW-Authenticate", `Bearer realm="machines"`)
		refuse(c, http.StatusUnauthorized, ginmachine.ErrMissingToken, "No machine was authenticated")
	}
}

// ownParam is c.Param for the routes' own parameters. It takes the last one of that
// name, since the group that they are mounted on may have one too.
func ownParam(c *gin.Context, name string) string {
	for _, param := range slices.Backward(c.Params) {
		if param.Key == name {
			return param.Value
		}
	}
	return ""
}

func (s *Server) withJob(handle func(*gin.Context, *engine.Job)) gin.HandlerFunc {
	return func(c *gin.Context) {
		j := s.byName[ownParam(c, "job")]
		switch {
		case j == nil:
			fail(c, http.StatusNotFound, "There is no such job")
		case !s.mayUse(c, j):
			s.forbid(c, j, "the job does not list the machine")
		default:
			handle(c, j)
		}
	}
}

func (s *Server) isOperator(c *gin.Context) bool {
	return slices.Contains(s.operators, ginmachine.MachineID(c))
}

func (s *Server) mayUse(c *gin.Context, j *engine.Job) bool {
	return j.Admits(ginmachine.MachineID(c)) || s.isOperator(c)
}

func (s *Server) forbid(c *gin.Context, j *engine.Job, why string) {
	s.refusalLog.Do(func() { s.log.Warn(why, "job", j.Name, "machine", ginmachine.MachineID(c)) })
	c.Header("WWW-Authenticate", `Bearer realm="machines", error="insufficient_scope"`)
	refuse(c, http.StatusForbidden, ginmachine.ErrForbidden, "This machine may not use this route")
}

func (s *Server) list(c *gin.Context) {
	own := slices.DeleteFunc(slices.Clone(s.jobs), func(j *engine.Job) bool { return !s.mayUse(c, j) })
	statuses, err := s.engine.Statuses(c.Request.Context(), own, 0)
	if err != nil {
		unavailable(c, err)
		return
	}
	body := wire.Listing{Jobs: make([]wire.ListedJob, len(statuses))}
	isOperator := s.isOperator(c)
	for i, status := range statuses {
		body.Jobs[i] = status.Listed()
		if !isOperator {
			body.Jobs[i].Problem = ""
			body.Jobs[i].Reason = ""
		}
	}
	c.Header(wire.HeaderNow, wire.Stamp(time.Now()))
	c.JSON(http.StatusOK, body)
}

func (s *Server) listRuns(c *gin.Context, j *engine.Job) {
	history, err := s.engine.Runs(c.Request.Context(), j)
	if err != nil {
		unavailable(c, err)
		return
	}
	runs := make([]store.Run, len(history))
	for i, run := range history {
		runs[i] = s.shown(c, run)
	}
	c.JSON(http.StatusOK, wire.History{Runs: runs})
}

func (s *Server) showRun(c *gin.Context, j *engine.Job) {
	found, err := s.engine.FindRun(c.Request.Context(), j, ownParam(c, "id"), ginmachine.MachineID(c))
	switch {
	case err != nil:
		unavailable(c, err)
	case found.Run != nil:
		c.JSON(http.StatusOK, s.shown(c, *found.Run))
	case found.MayHaveBegun:
		fail(c, http.StatusNotFound, "That run is not in the history")
	default:
		c.JSON(http.StatusNotFound, gin.H{"message": "Not Found", "error": "There is no such run", "code": wire.CodeNoSuchRun})
	}
}

// shown hides what the caller may not see. Only an operator sees why a run failed,
// and only the machine that started a run sees its result.
func (s *Server) shown(c *gin.Context, run store.Run) store.Run {
	if !s.isOperator(c) {
		run.Reason = ""
	}
	if run.MachineID != ginmachine.MachineID(c) {
		run.Result = nil
	}
	return run
}

func unavailable(c *gin.Context, err error) {
	switch {
	case errors.Is(err, engine.ErrShutdown):
		fail(c, http.StatusServiceUnavailable, "The server is shutting down")
	case errors.Is(err, engine.ErrUnreadable):
		fail(c, http.StatusServiceUnavailable, "The job's stored state cannot be read, and the log says why")
	case errors.Is(err, engine.ErrUnconfirmed):
		fail(c, http.StatusServiceUnavailable, "The store did not confirm it, but it may have been done: see lastAct in the job list")
	case errors.Is(err, store.ErrHeld):
		fail(c, http.StatusServiceUnavailable, "An open transaction holds the job")
	default:
		fail(c, http.StatusServiceUnavailable, "The store does not answer")
	}
}

// refuse leaves its code in c.Errors, as a guard does, for access logs and metrics.
func refuse(c *gin.Context, status int, code ginmachine.Code, detail string) {
	_ = c.Error(code) // returns its argument, wrapped
	c.AbortWithStatusJSON(status, gin.H{"message": http.StatusText(status), "error": detail, "code": code})
}

// fail ends a request. The detail, if there is one, must be fixed text.
func fail(c *gin.Context, status int, detail string) {
	body := gin.H{"message": http.StatusText(status)}
	if detail != "" {
		body["error"] = detail
	}
	if status == http.StatusConflict || status == http.StatusServiceUnavailable {
		c.Header("Retry-After", "1") // callers add their own backoff
	}
	c.AbortWithStatusJSON(status, body)
}
