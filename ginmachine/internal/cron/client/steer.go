package client

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// Jobs returns the jobs that this machine may use.
func (c *Client) Jobs(ctx context.Context) ([]wire.ListedJob, error) {
	jobs, r := c.list(ctx)
	return jobs, r.err
}

// Runs returns a job's latest runs, newest first.
func (c *Client) Runs(ctx context.Context, job string) ([]store.Run, error) {
	r := c.get(ctx, "/"+job+"/runs")
	var body wire.History
	if r.err == nil && (json.Unmarshal(r.body, &body) != nil || body.Runs == nil) {
		return nil, r.failure(" with no list of runs: check the URL")
	}
	return body.Runs, r.err
}

// Act posts an operator's act, such as "pause", with a body in JSON. It never retries:
// after an error, see [MayHaveActed].
func (c *Client) Act(ctx context.Context, job, verb string, body any) (wire.Acted, error) {
	var acted wire.Acted
	data, err := json.Marshal(body)
	if err != nil {
		return acted, err
	}
	ctx, cancel := context.WithTimeout(ctx, actTimeout)
	defer cancel()
	r := c.request(ctx, http.MethodPost, "/"+job+"/"+verb, http.Header{"Content-Type": {"application/json"}}, bytes.NewReader(data))
	if r.err == nil && (json.Unmarshal(r.body, &acted) != nil || (acted.Message == "" && acted.Ticks == nil)) {
		return acted, r.failure(" as a web page or another server would: check the URL")
	}
	return acted, r.err
}
