package machinecron

import (
	"context"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/engine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// briefWait lets a quick job answer in full, even to a caller who prefers not to wait.
const briefWait = 100 * time.Millisecond

func (s *Server) trigger(c *gin.Context, j *engine.Job, due bool) {
	r := engine.RunRequest{Job: j, Machine: ginmachine.MachineID(c), RunID: c.GetHeader(wire.HeaderRunID), Due: due}
	if r.RunID == "" {
		r.RunID = wire.NewRunID()
	}
	if !due {
		r.Key = c.GetHeader(wire.HeaderKey)
	}
	if len(r.Key) > wire.MaxKeyBytes || len(c.Request.Header.Values(wire.HeaderKey)) > 1 {
		fail(c, http.StatusBadRequest, "Send one Idempotency-Key of at most 255 bytes")
		return
	}
	if !wire.IsRunID(r.RunID) {
		fail(c, http.StatusBadRequest, "A Cron-Run-Id is run_ and 16 to 64 letters and digits")
		return
	}
	if j.RequireTick && !due && wire.TickOf(j.Name, r.Key).IsZero() {
		fail(c, http.StatusBadRequest, "This job requires a tick: name one in an Idempotency-Key such as "+j.Name+"@2027-01-18T02:30:00Z, or post to the route due")
		return
	}
	if warning := wire.KeyWarning(j.Name, r.Key, time.Now()); warning != "" {
		s.log.Warn("check the key", "job", j.Name, "machine", r.Machine, "key", r.Key, "cause", warning)
		c.Header(wire.HeaderWarning, warning)
	}
	// The HTTP server's WriteTimeout may be too short for a job. Not every
	// ResponseWriter supports a deadline, so an error is ignored.
	_ = http.NewResponseController(c.Writer).SetWriteDeadline(time.Now().Add(j.Timeout).Add(time.Minute))

	// The run outlives the request, and Gin reuses c.
	ctx := context.WithValue(context.WithoutCancel(c.Request.Context()), gin.ContextKey, c.Copy()) //nolint:staticcheck // the key is Gin's
	decision, err := s.engine.Begin(ctx, r)
	switch {
	case decision.Verdict == engine.Busy:
		fail(c, http.StatusConflict, "The job is already running")
	case err != nil:
		unavailable(c, err)
	case decision.Verdict == engine.Paused:
		c.Header("Retry-After", "10")
		c.JSON(http.StatusConflict, gin.H{"message": "Conflict", "error": "The job is paused", "code": wire.CodeJobPaused})
	case decision.Verdict == engine.Started:
		await(c, r, decision)
	case decision.Verdict == engine.Repeated:
		s.repeat(c, r)
	case decision.Verdict == engine.Replayed:
		s.replay(c, r, decision.Run)
	default:
		tellDueAt(c, decision.DueAt)
		c.Status(http.StatusNoContent)
	}
}

func await(c *gin.Context, r engine.RunRequest, started engine.Decision) {
	var impatient <-chan time.Time
	if patience, async := preference(c.Request.Header); async {
		impatient = wait.After(patience)
	}
	select {
	case answer := <-started.Execution.Answered():
		if r.Due {
			tellDueAt(c, answer.DueAt)
		}
		report(c, r, answer.Run)
	case <-impatient:
		c.Header("Preference-Applied", "respond-async")
		report(c, r, started.Run)
	}
}

// repeat answers a request that has come before with the run that it began.
func (s *Server) repeat(c *gin.Context, r engine.RunRequest) {
	found, err := s.engine.FindRun(c.Request.Context(), r.Job, r.RunID, r.Machine)
	switch {
	case err != nil: // not a 503, which says that nothing ran
		report(c, r, store.Run{ID: r.RunID, Outcome: store.Running})
	case found.Run == nil:
		fail(c, http.StatusGone, "That run is no longer in the history")
	default:
		report(c, r, s.shown(c, *found.Run))
	}
}

// replay answers a key with the run that has succeeded under it.
func (s *Server) replay(c *gin.Context, r engine.RunRequest, run store.Run) {
	// The run succeeded either way, so a store that fails here costs only the result.
	found, _ := s.engine.FindRun(c.Request.Context(), r.Job, run.ID, r.Machine)
	if found.Run != nil {
		run.Result = found.Run.Result
	}
	c.Header(wire.HeaderReplayed, "true")
	report(c, r, run)
}

func report(c *gin.Context, r engine.RunRequest, run store.Run) {
	warning := c.Writer.Header().Get(wire.HeaderWarning)
	switch run.Outcome {
	case store.Succeeded:
		body := wire.SuccessOf(run, r.Due)
		body.Warning = warning
		c.JSON(http.StatusOK, body)
	case store.Running:
		c.Header("Location", runLocation(c.Request, r.Due, run.ID))
		c.JSON(http.StatusAccepted, wire.Accepted{MachineID: r.Machine, Message: "Accepted", RunID: run.ID, Warning: warning})
	default:
		fail(c, http.StatusInternalServerError, "") // the log says why
	}
}

func tellDueAt(c *gin.Context, at time.Time) {
	if !at.IsZero() {
		c.Header(wire.HeaderDueAt, wire.Stamp(at))
		c.Header(wire.HeaderNow, wire.Stamp(time.Now()))
	}
}

// preference reads respond-async and wait from the Prefer headers (RFC 7240).
func preference(h http.Header) (wait time.Duration, async bool) {
	waitGiven := false
	for item := range strings.SplitSeq(strings.Join(h.Values("Prefer"), ","), ",") {
		for part := range strings.SplitSeq(item, ";") {
			name, value, _ := strings.Cut(part, "=")
			switch strings.ToLower(strings.TrimSpace(name)) {
			case "respond-async":
				async = true
			case "wait":
				if seconds, err := strconv.ParseUint(strings.Trim(value, " \t\""), 10, 32); err == nil && !waitGiven {
					wait, waitGiven = time.Duration(seconds)*time.Second, true
				}
			}
		}
	}
	if !waitGiven {
		wait = briefWait
	}
	return wait, async
}
