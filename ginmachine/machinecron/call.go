package machinecron

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/internal/store"
)

const (
	// A scheduler asks to be answered within 5 s. Once a trigger has been open a
	// little longer, its run is watched too, in case the replica has gone silent.
	preferBrief = "respond-async, wait=5"
	watchAfter  = 6 * time.Second

	firstPoll = 100 * time.Millisecond
	lastPoll  = 2 * time.Second
	// blindFor is how long to ask after a run that was never seen, once its request is over.
	blindFor = 30 * time.Second
	sendings = 3
)

// order is one wish for a run.
type order struct {
	job, key string
	due      bool
	brief    bool // no need to hold the request open; a large result is then lost
}

// call triggers a run and learns how it went, even if the request is cut short.
// It causes one run at most, since each sending names the same one. The reply's
// err is nil only for a success, or a 204 to an order for the due tick.
func (c *caller) call(ctx context.Context, o order) reply {
	id := newRunID()
	for sending := 1; ; sending++ {
		r, neverBegan := c.follow(ctx, o, id)
		if !neverBegan || sending == sendings {
			return r
		}
	}
}

func (c *caller) post(ctx context.Context, o order, id string) reply {
	path, header := "/"+o.job, http.Header{headerRunID: {id}}
	if o.due {
		path += "/due"
	}
	if o.key != "" {
		header.Set(headerKey, o.key)
	}
	if o.brief {
		header.Set("Prefer", preferBrief)
	}
	r := c.send(ctx, http.MethodPost, path, header)
	isRun := (r.status == http.StatusOK || r.status == http.StatusAccepted) && r.run.ID != ""
	if nothingDue := o.due && r.status == http.StatusNoContent; r.err == nil && !isRun && !nothingDue {
		r.err = r.failure(" with no runId, as a web page or another server would: check the URL")
	}
	return r
}

// follow sends an order once, and asks after its run for as long as that is in doubt.
func (c *caller) follow(ctx context.Context, o order, id string) (_ reply, neverBegan bool) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	open := make(chan reply, 1) // nil once the request is over
	go func(answer chan<- reply) { answer <- c.post(ctx, o, id) }(open)

	posted := reply{err: fmt.Errorf("the API has not answered: %w", context.DeadlineExceeded)}
	giveUp, seen := time.Now().Add(c.timeout), false
	var ended time.Time // when the run was first seen to be over
	for pause := watchAfter; time.Now().Before(giveUp); pause = min(2*pause, lastPoll) {
		select {
		case posted = <-open:
			if !posted.mayHaveBegun() {
				return posted, false
			}
			if open, pause = nil, firstPoll/2; posted.err == nil {
				id, seen, giveUp = posted.run.ID, true, time.Now().Add(c.timeout)
			} else if !seen {
				giveUp = time.Now().Add(blindFor)
			}
		case <-time.After(pause):
		case <-ctx.Done():
			return reply{err: ctx.Err()}, false
		}

		switch asked := c.get(ctx, "/"+o.job+"/runs/"+id); {
		case asked.code == codeNoSuchRun && !seen:
			return posted, true
		case asked.status == http.StatusNotFound && open == nil && (!seen || asked.detail != ""):
			return unknown(posted), false // this API cannot tell
		case asked.err != nil || asked.run.ID != id: // no news
		case asked.run.Outcome == store.Running:
			seen, giveUp, ended = true, time.Now().Add(c.timeout), time.Time{}
		default:
			if seen, giveUp = true, time.Now().Add(c.timeout); ended.IsZero() {
				ended = time.Now()
			}
			// An open request may yet bring the whole result, and an abandoned run may yet report.
			if (open == nil && asked.run.Outcome != store.Abandoned) || time.Since(ended) >= lateReport {
				return finished(posted, asked.run, o.due), false
			}
		}
	}
	return unknown(posted), false
}

// finished returns the reply that a caller who waited would have got.
func finished(posted reply, run store.Run, due bool) reply {
	r := reply{status: http.StatusOK, run: run, dueAt: posted.dueAt, skew: posted.skew}
	if run.Outcome == store.Succeeded {
		r.body, r.err = json.Marshal(successOf(run, due))
		return r
	}
	r.status = http.StatusInternalServerError
	r.err = fmt.Errorf("the run %s did not succeed (%.20s, a 500), and the API's log says why", run.ID, run.Outcome)
	return r
}

func unknown(posted reply) reply {
	switch {
	case posted.err == nil:
		posted.err = fmt.Errorf("the run %.70q began, but the API does not say how it ended", posted.run.ID)
	case posted.status != http.StatusInternalServerError:
		posted.err = fmt.Errorf("%w; whether the job ran is not known", posted.err)
	}
	return posted
}
