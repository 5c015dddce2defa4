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
	// watchAfter is when polling starts for a request that is still open, in case its
	// replica has gone silent. It is a little longer than the wait in preferAsync.
	watchAfter = 6 * time.Second
	firstPoll  = 100 * time.Millisecond
	maxPoll    = 2 * time.Second
	// maxUnseen is how long to poll, after a failed request, for a run that the API has never shown.
	maxUnseen = 30 * time.Second
)

// sentOrder is an order that has been sent, and what is known of its run.
type sentOrder struct {
	*Client
	order   Order
	runID   string
	open    <-chan reply // delivers the request's reply; nil once it has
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

// poll waits until the request's reply or the run's record tells how the run ended. It
// reports neverBegan if the API says that it has no such run, so that the order may be sent again.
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

// isFinal reports whether a run's record can be taken as its result.
func (s *sentOrder) isFinal(run store.Run) bool {
	if run.Outcome == store.Running {
		return false
	}
	// Wait a little if the request is still open, since its reply has the whole result.
	// Do so too for an abandoned run, whose replica may still report how it ended.
	moreMayCome := s.open != nil || run.Outcome == store.Abandoned
	return !moreMayCome || time.Since(s.endedAt) >= wire.LateReport
}

// finished builds, from a run's record, the reply that an uninterrupted request would have got.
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

// unknown returns the reply for a run whose outcome could not be learned.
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
