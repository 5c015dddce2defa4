package machinecron

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/internal/store"
)

// Mount adds these routes to r, which must have a ginmachine guard in front.
// Without one, each answers 401.
//
//	GET  /                the caller's jobs, and their states
//	POST /:job            run now; an Idempotency-Key makes a repeat harmless
//	POST /:job/due        run the due tick; 204 if there is none
//	GET  /:job/runs       the latest runs
//	GET  /:job/runs/:id   one run
func (s *Server) Mount(r gin.IRoutes) {
	r.GET("", requireMachine, s.list)
	r.POST("/:job", requireMachine, s.withJob(func(c *gin.Context, j *job) { s.trigger(c, j, false) }))
	r.POST("/:job/due", requireMachine, s.withJob(func(c *gin.Context, j *job) { s.trigger(c, j, true) }))
	r.GET("/:job/runs", requireMachine, s.withJob(s.listRuns))
	r.GET("/:job/runs/:id", requireMachine, s.withJob(s.showRun))
}

func requireMachine(c *gin.Context) {
	if ginmachine.MachineID(c) == "" {
		c.Header("WWW-Authenticate", `Bearer realm="machines"`)
		refuse(c, http.StatusUnauthorized, ginmachine.ErrMissingToken, "No machine was authenticated")
	}
}

func (s *Server) withJob(handle func(*gin.Context, *job)) gin.HandlerFunc {
	return func(c *gin.Context) {
		switch j, machine := s.byName[c.Param("job")], ginmachine.MachineID(c); {
		case j == nil:
			fail(c, http.StatusNotFound, "There is no such job")
		case !j.admits(machine):
			s.refusalLog.Do(func() { s.log.Warn("the job does not list the machine", "job", j.Name, "machine", machine) })
			c.Header("WWW-Authenticate", `Bearer realm="machines", error="insufficient_scope"`)
			refuse(c, http.StatusForbidden, ginmachine.ErrForbidden, "This machine may not use this route")
		default:
			handle(c, j)
		}
	}
}

func (s *Server) list(c *gin.Context) {
	machine := ginmachine.MachineID(c)
	views, err := s.survey(c.Request.Context(), slices.DeleteFunc(slices.Clone(s.jobs), func(j *job) bool { return !j.admits(machine) }), 0)
	if err != nil {
		s.unavailable(c, err)
		return
	}
	body := listing{Jobs: make([]listedJob, len(views))}
	for i, v := range views {
		status := v.status()
		body.Jobs[i] = listedJob{
			Name: status.Name, Schedule: status.Schedule, State: status.State,
			NextTick: orNull(status.NextTick), LastSuccess: orNull(status.LastSuccess), DueAt: orNull(v.due.At),
			MissedTicks: status.MissedTicks, FailedTicks: status.FailedTicks,
		}
	}
	c.Header(headerNow, stamp(time.Now()))
	c.JSON(http.StatusOK, body)
}

func (s *Server) listRuns(c *gin.Context, j *job) {
	views, err := s.load(c.Request.Context(), store.Query{Job: j.Name, History: store.DefaultLimits.History})
	if err != nil {
		s.unavailable(c, err)
		return
	}
	runs := make([]store.Run, len(views[0].History))
	for i, run := range views[0].History {
		runs[i] = shownTo("", run)
	}
	c.JSON(http.StatusOK, gin.H{"runs": runs})
}

// findRun returns nil if the history lacks the run.
func (s *Server) findRun(ctx context.Context, j *job, id string) (run *store.Run, v *view, err error) {
	q := store.Query{Job: j.Name, Results: true}
	if runIDShape.MatchString(id) {
		q.RunID = id
	}
	for _, q.History = range []int{1, store.DefaultLimits.History} { // it is nearly always the newest
		views, err := s.load(ctx, q)
		if err != nil {
			return nil, nil, err
		}
		v = views[0]
		if i := slices.IndexFunc(v.History, func(r store.Run) bool { return r.ID == id }); i >= 0 {
			return &v.History[i], v, nil
		}
	}
	return nil, v, nil
}

func (s *Server) showRun(c *gin.Context, j *job) {
	// A replica that keeps no ledger ignores the ID that a caller proposes.
	mayBeTheirs := func(r store.Run) bool {
		return r.Attempt == 0 && r.MachineID == ginmachine.MachineID(c) && (r.Outcome == store.Running || time.Since(r.EndedAt()) < time.Minute)
	}
	switch run, v, err := s.findRun(c.Request.Context(), j, c.Param("id")); {
	case err != nil:
		s.unavailable(c, err)
	case run != nil:
		c.JSON(http.StatusOK, shownTo(ginmachine.MachineID(c), *run))
	case v.Began || slices.ContainsFunc(v.History, mayBeTheirs):
		fail(c, http.StatusNotFound, "That run is not in the history")
	default:
		c.JSON(http.StatusNotFound, gin.H{"message": "Not Found", "error": "There is no such run", "code": codeNoSuchRun})
	}
}

// shownTo leaves out why a run failed, and gives its result only to its own caller.
func shownTo(machine string, run store.Run) store.Run {
	if run.Reason = ""; run.MachineID != machine {
		run.Result = nil
	}
	return run
}

func (s *Server) unavailable(c *gin.Context, err error) {
	if errors.Is(err, errShutdown) {
		fail(c, http.StatusServiceUnavailable, "The server is shutting down")
		return
	}
	s.storeFailed(err)
	fail(c, http.StatusServiceUnavailable, "The store does not answer")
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
