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
	// preferAsync asks for a 202 if the run takes longer than 5 s.
	preferAsync = "respond-async, wait=5"

	// maxSends is how often an order is sent while the API says that its run never began.
	maxSends = 3
)

// Order is a request for one run.
type Order struct {
	Job   string
	Key   string
	Due   bool
	async bool // accept a 202 and poll; a large result is then lost
}

// Result is the answer to an Order. With an error, only Warning is set.
type Result struct {
	Reply    json.RawMessage // nil if nothing was due
	Replayed bool
	Warning  string
}

// Trigger causes at most one run, and waits for it to end. It returns an error unless
// the run succeeded or nothing was due.
func (c *Client) Trigger(ctx context.Context, o Order) (Result, error) {
	asked := time.Now()
	r := c.call(ctx, o)
	// A crontab whose clock is a little ahead asks just before its tick is due. Wait
	// and ask again, or that tick would not run until the crontab's next call.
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
// It causes one run at most, since every request that it sends has the same run ID.
// The reply's err is nil only for a success, or for a 204 to an order with Due.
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

// follow sends an order once, and polls for its run until the outcome is known.
func (c *Client) follow(ctx context.Context, o Order, id string) (_ reply, neverBegan bool) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	return c.send(ctx, o, id).poll(ctx)
}
