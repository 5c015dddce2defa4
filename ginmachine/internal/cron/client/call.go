package client

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

const (
	// A scheduler asks to be answered within 5 s.
	preferAsync = "respond-async, wait=5"

	maxSends = 3
)

// Order is one wish for a run.
type Order struct {
	Job   string
	Key   string
	Due   bool
	async bool // no need to hold the request open; a large result is then lost
}

// Result is what came of an order that did not fail.
type Result struct {
	Reply    json.RawMessage // nil if nothing was due
	Replayed bool
	Warning  string
}

// Trigger carries out an order.
func (c *Client) Trigger(ctx context.Context, o Order) (Result, error) {
	asked := time.Now()
	r := c.call(ctx, o)
	// A crontab whose clock is a little ahead must not miss the tick that it came for.
	cameEarly := r.status == http.StatusNoContent && !r.dueAt.IsZero() && r.dueAt.Before(asked)
	untilDue := time.Until(r.dueAt) - r.skew
	if cameEarly && untilDue < time.Minute && wait.Sleep(ctx, untilDue) {
		r = c.call(ctx, o)
	}
	if r.err != nil || r.status == http.StatusNoContent {
		return Result{Warning: r.warning}, r.err
	}
	return Result{Reply: r.body, Replayed: r.replayed, Warning: r.warning}, nil
}

// call triggers a run and learns how it went, even if the request is cut short.
// It causes one run at most, since each sending names the same one. The reply's
// err is nil only for a success, or a 204 to an order for the due tick.
func (c *Client) call(ctx context.Context, o Order) reply {
	id := wire.NewRunID()
	for send := 1; ; send++ {
		r, neverBegan := c.follow(ctx, o, id)
		if !neverBegan || send == maxSends {
			return r
		}
	}
}

func (c *Client) post(ctx context.Context, o Order, id string) reply {
	path, header := "/"+o.Job, http.Header{wire.HeaderRunID: {id}}
	if o.Due {
		path += "/due"
	}
	if o.Key != "" {
		header.Set(wire.HeaderKey, o.Key)
	}
	if o.async {
		header.Set("Prefer", preferAsync)
	}
	r := c.request(ctx, http.MethodPost, path, header, nil)
	isRun := (r.status == http.StatusOK || r.status == http.StatusAccepted) && r.run.ID != ""
	nothingDue := o.Due && r.status == http.StatusNoContent
	if r.err == nil && !isRun && !nothingDue {
		r.err = r.failure(" with no runId, as a web page or another server would: check the URL")
	}
	return r
}

// follow sends an order once, and asks after its run for as long as that is in doubt.
func (c *Client) follow(ctx context.Context, o Order, id string) (_ reply, neverBegan bool) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	return c.send(ctx, o, id).poll(ctx)
}
