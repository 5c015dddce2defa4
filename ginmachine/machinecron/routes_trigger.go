package machinecron

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/internal/store"
)

// briefWait lets a quick job answer in full, even to a caller who prefers not to wait.
const briefWait = 100 * time.Millisecond

func (s *Server) trigger(c *gin.Context, j *job, due bool) {
	r := request{job: j, machine: ginmachine.MachineID(c), runID: c.GetHeader(headerRunID), due: due}
	if r.runID == "" {
		r.runID = newRunID()
	}
	if !due {
		r.key = c.GetHeader(headerKey)
	}
	if len(r.key) > maxKeyBytes || len(c.Request.Header.Values(headerKey)) > 1 {
		fail(c, http.StatusBadRequest, "Send one Idempotency-Key of at most 255 bytes")
		return
	}
	if !runIDShape.MatchString(r.runID) {
		fail(c, http.StatusBadRequest, "A Cron-Run-Id is run_ and 16 to 64 letters and digits")
		return
	}
	// The server's own limit may suit only quick routes. Not every writer has one.
	_ = http.NewResponseController(c.Writer).SetWriteDeadline(time.Now().Add(j.Timeout + time.Minute))

	// The run outlives the request, and Gin reuses c.
	ctx := context.WithValue(context.WithoutCancel(c.Request.Context()), gin.ContextKey, c.Copy()) //nolint:staticcheck // the key is Gin's
	v, err := s.begin(ctx, r)
	switch {
	case errors.Is(err, errBusy), v.busy:
		fail(c, http.StatusConflict, "The job is already running")
	case err != nil:
		s.unavailable(c, err)
	case v.started != nil:
		await(c, r, v.started)
	case v.repeated:
		s.repeat(c, r)
	case v.replay != nil:
		// The run succeeded either way, so a store that fails here costs only the result.
		recorded, _, _ := s.findRun(ctx, j, v.replay.ID)
		if recorded != nil {
			v.replay.Result = recorded.Result
		}
		c.Header(headerReplayed, "true")
		report(c, r, *v.replay)
	default:
		tellDueAt(c, v.dueAt)
		c.Status(http.StatusNoContent)
	}
}

func await(c *gin.Context, r request, e *execution) {
	var impatient <-chan time.Time
	if wait, async := preference(c.Request.Header); async {
		impatient = after(wait)
	}
	select {
	case <-e.answered:
		if r.due {
			tellDueAt(c, e.dueAt)
		}
		report(c, r, e.final)
	case <-impatient:
		c.Header("Preference-Applied", "respond-async")
		report(c, r, e.run)
	}
}

// repeat answers a request that has come before with the run that it began.
func (s *Server) repeat(c *gin.Context, r request) {
	switch run, _, err := s.findRun(c.Request.Context(), r.job, r.runID); {
	case err != nil: // not a 503, which says that nothing ran
		s.storeFailed(err)
		report(c, r, store.Run{ID: r.runID, Outcome: store.Running})
	case run == nil:
		fail(c, http.StatusGone, "That run is no longer in the history")
	default:
		report(c, r, shownTo(r.machine, *run))
	}
}

func report(c *gin.Context, r request, run store.Run) {
	switch run.Outcome {
	case store.Succeeded:
		c.JSON(http.StatusOK, successOf(run, r.due))
	case store.Running:
		path := c.Request.URL.EscapedPath()
		if r.due {
			path = strings.TrimSuffix(path, "/due")
		}
		c.Header("Location", path+"/runs/"+run.ID)
		c.JSON(http.StatusAccepted, gin.H{"message": "Accepted", "runId": run.ID, "machineId": r.machine})
	default:
		fail(c, http.StatusInternalServerError, "") // the log says why
	}
}

func successOf(run store.Run, due bool) success {
	body := success{MachineID: run.MachineID, Message: "Success", Result: run.Result, RunID: run.ID}
	if due {
		body.Tick, body.Attempt = run.Tick, run.Attempt
	}
	return body
}

func tellDueAt(c *gin.Context, at time.Time) {
	if !at.IsZero() {
		c.Header(headerDueAt, stamp(at))
		c.Header(headerNow, stamp(time.Now()))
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
