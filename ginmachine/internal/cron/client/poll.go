package client

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

const (
	// Once a trigger has been open a little longer than a scheduler waits, its
	// run is watched too, in case the replica has gone silent.
	watchAfter = 6 * time.Second
	firstPoll  = 100 * time.Millisecond
	maxPoll    = 2 * time.Second
	// maxUnseen is how long to ask after a run that was never seen, once its request is over.
	maxUnseen = 30 * time.Second
)

// sentOrder is an order on its way, and what is known of its run.
type sentOrder struct {
	*Client
	order   Order
	runID   string
	open    <-chan reply // nil once the request is over
	posted  reply        // the request's reply
	seen    bool         // the API has shown the run
	endedAt time.Time    // when the run was first seen to be over
	giveUp  time.Time
}

// send posts an order, and does not wait for the reply.
func (c *Client) send(ctx context.Context, o Order, id string) *sentOrder {
	open := make(chan reply, 1)
	go func() { open <- c.post(ctx, o, id) }()
	return &sentOrder{
		Client: c,
		order:  o,
		runID:  id,
		open:   open,
		posted: reply{err: fmt.Errorf("the API has not answered: %w", context.DeadlineExceeded)},
		giveUp: time.Now().Add(c.timeout),
	}
}

// poll waits until the reply or the run's record tells how it went.
func (s *sentOrder) poll(ctx context.Context) (_ reply, neverBegan bool) {
	pause := watchAfter
	for time.Now().Before(s.giveUp) {
		select {
		case posted := <-s.open:
			if !posted.mayHaveBegun() {
				return posted, false
			}
			s.noteReply(posted)
			pause = firstPoll
		case <-time.After(pause):
			pause = min(2*pause, maxPoll)
		case <-ctx.Done():
			return reply{err: ctx.Err()}, false
		}

		asked := s.get(ctx, "/"+s.order.Job+"/runs/"+s.runID)
		if asked.code == wire.CodeNoSuchRun && !s.seen {
			return s.posted, true
		}
		if s.cannotTell(asked) {
			break
		}
		if asked.err != nil || asked.run.ID != s.runID {
			continue
		}
		s.noteRun(asked.run)
		if s.isFinal(asked.run) {
			return s.finished(asked.run), false
		}
	}
	return s.unknown(), false
}

func (s *sentOrder) noteReply(posted reply) {
	s.open = nil
	s.posted = posted
	if posted.err == nil {
		s.runID = posted.run.ID
		s.seen = true
		s.giveUp = time.Now().Add(s.timeout)
	} else if !s.seen {
		s.giveUp = time.Now().Add(maxUnseen)
	}
}

// cannotTell reports whether the API lacks the route for one run, or has forgotten this one.
func (s *sentOrder) cannotTell(asked reply) bool {
	if asked.status != http.StatusNotFound || s.open != nil {
		return false
	}
	return !s.seen || asked.detail != ""
}

func (s *sentOrder) noteRun(run store.Run) {
	s.seen = true
	s.giveUp = time.Now().Add(s.timeout)
	if run.Outcome == store.Running {
		s.endedAt = time.Time{}
	} else if s.endedAt.IsZero() {
		s.endedAt = time.Now()
	}
}

func (s *sentOrder) isFinal(run store.Run) bool {
	if run.Outcome == store.Running {
		return false
	}
	// An open request may yet bring the whole result, and an abandoned run may yet report.
	moreMayCome := s.open != nil || run.Outcome == store.Abandoned
	return !moreMayCome || time.Since(s.endedAt) >= wire.LateReport
}

// finished returns the reply that a caller who waited would have got.
func (s *sentOrder) finished(run store.Run) reply {
	r := reply{status: http.StatusOK, run: run, dueAt: s.posted.dueAt, skew: s.posted.skew, warning: s.posted.warning}
	if run.Outcome == store.Succeeded {
		body := wire.SuccessOf(run, s.order.Due)
		body.Warning = r.warning
		r.body, r.err = json.Marshal(body)
		return r
	}
	r.status = http.StatusInternalServerError
	why := ", and the API's log says why"
	if run.Reason != "" {
		why = fmt.Sprintf(": %.500q", run.Reason)
	}
	r.err = &StatusError{r.status, fmt.Sprintf("the run %s did not succeed (%.20s, a 500)%s", run.ID, run.Outcome, why)}
	return r
}

func (s *sentOrder) unknown() reply {
	r := s.posted
	switch {
	case r.err == nil:
		r.err = fmt.Errorf("the run %.70q began, but the API does not say how it ended", r.run.ID)
	case r.status != http.StatusInternalServerError:
		r.err = fmt.Errorf("%w; whether the job ran is not known", r.err)
	}
	return r
}
