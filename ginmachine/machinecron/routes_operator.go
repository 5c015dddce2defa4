package machinecron

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/engine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

const maxBodyBytes = 1024

// forOperators is withJob for a route that no other machine may use.
func (s *Server) forOperators(handle func(*gin.Context, *engine.Job)) gin.HandlerFunc {
	return s.withJob(func(c *gin.Context, j *engine.Job) {
		if !s.isOperator(c) {
			s.forbid(c, j, "only an operator may steer a job")
			return
		}
		handle(c, j)
	})
}

func (s *Server) pause(c *gin.Context, j *engine.Job) {
	if !readBody(c, &struct{}{}, "no body") {
		return
	}
	err := s.engine.Pause(c.Request.Context(), j, ginmachine.MachineID(c))
	answerAct(c, err, http.StatusOK, wire.Acted{Message: "Paused"})
}

func (s *Server) resume(c *gin.Context, j *engine.Job) {
	var body wire.Resume
	if !readBody(c, &body, `no body, or {"skip":true}`) {
		return
	}
	dropped, err := s.engine.Resume(c.Request.Context(), j, ginmachine.MachineID(c), body.Skip)
	answer := wire.Acted{Message: "Resumed", Missed: engine.ListedTicks(dropped.Missed)}
	if dropped.Reruns > 0 {
		answer.Ticks = &dropped.Reruns
	}
	answerAct(c, err, http.StatusOK, answer)
}

func (s *Server) withdraw(c *gin.Context, j *engine.Job) {
	if !readBody(c, &struct{}{}, "no body") {
		return
	}
	dropped, err := s.engine.Withdraw(c.Request.Context(), j, ginmachine.MachineID(c))
	answerAct(c, err, http.StatusOK, wire.Acted{Ticks: &dropped.Reruns, Missed: engine.ListedTicks(dropped.Missed)})
}

func (s *Server) cancel(c *gin.Context, j *engine.Job) {
	if !readBody(c, &struct{}{}, "no body") {
		return
	}
	err := s.engine.Cancel(c.Request.Context(), j, ginmachine.MachineID(c))
	answerAct(c, err, http.StatusAccepted, wire.Acted{Message: "Cancelling"})
}

func (s *Server) rerun(c *gin.Context, j *engine.Job) {
	var body wire.Rerun
	if !readBody(c, &body, `{"from":TIME,"to":TIME}, or {"lost":true}`) {
		return
	}
	queued, err := s.queueRerun(c, j, body)
	answerAct(c, err, http.StatusAccepted, wire.Acted{Ticks: &queued.Ticks, RerunID: queued.ID, Missed: engine.ListedLosses(queued.Unknown)})
}

func (s *Server) queueRerun(c *gin.Context, j *engine.Job, body wire.Rerun) (ledger.Queued, error) {
	ctx, operator := c.Request.Context(), ginmachine.MachineID(c)
	from, to := wire.ParseTime(body.From), wire.ParseTime(body.To)
	switch {
	case body == wire.Rerun{Lost: true}:
		return s.engine.RerunLost(ctx, j, operator)
	case body.Lost:
		return ledger.Queued{}, wire.RerunError("lost cannot be combined with from or to")
	case from.IsZero():
		return ledger.Queued{}, wire.RerunError("from must be a time in RFC 3339, since 1970, such as 2027-01-18T02:30:00+01:00")
	case to.IsZero():
		return ledger.Queued{}, wire.RerunError("to must be a time in RFC 3339, since 1970, such as 2027-01-18T02:30:00+01:00")
	}
	return s.engine.RerunRange(ctx, j, operator, from, to)
}

// readBody decodes JSON into body, or answers 400 with what the route takes and reports false.
func readBody(c *gin.Context, body any, takes string) bool {
	if problem := decodeBody(c.Request.Body, body); problem != "" {
		fail(c, http.StatusBadRequest, "The body "+problem+": this route takes "+takes)
		return false
	}
	return true
}

// decodeBody returns what is wrong with a body, or "". An empty one is no fault.
func decodeBody(r io.Reader, into any) (problem string) {
	if r == nil {
		return ""
	}
	data, err := io.ReadAll(io.LimitReader(r, maxBodyBytes+1))
	switch {
	case err != nil:
		return "was cut short"
	case len(data) > maxBodyBytes:
		return "is over 1 KiB"
	case len(bytes.TrimSpace(data)) == 0:
		return ""
	case !json.Valid(data):
		return "is not JSON"
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(into)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return "has the wrong type for " + cmp.Or(wrong.Field, "the whole")
	}
	if err != nil {
		return "has an " + strings.TrimPrefix(err.Error(), "json: ") // unknown field "name"
	}
	return ""
}

func answerAct(c *gin.Context, err error, status int, body wire.Acted) {
	badRerun, isBadRerun := errors.AsType[wire.RerunError](err)
	switch {
	case isBadRerun:
		fail(c, http.StatusBadRequest, string(badRerun))
	case errors.Is(err, engine.ErrNothingRuns):
		fail(c, http.StatusConflict, "The job is not running")
	case errors.Is(err, ledger.ErrNotCancellable):
		fail(c, http.StatusConflict, "The run is on a replica of an earlier release: stop that replica to cancel it")
	case err != nil:
		unavailable(c, err)
	default:
		c.JSON(status, body)
	}
}
