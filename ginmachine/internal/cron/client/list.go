package client

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// listPaths all lead to the list of jobs. A proxy or a router may redirect the base
// to add or remove a final slash. The client follows no redirect, so it tries each path.
var listPaths = []string{"", wire.ListPath, "/"}

// list asks for this machine's jobs. It tries the path that last worked first.
func (c *Client) list(ctx context.Context) ([]wire.ListedJob, reply) {
	usual := int(c.listPath.Load())
	jobs, r := c.listAt(ctx, listPaths[usual])
	if r.status != http.StatusNotFound && r.status/100 != 3 {
		return jobs, r
	}
	for i, path := range listPaths {
		if i == usual {
			continue
		}
		jobs, other := c.listAt(ctx, path)
		if other.err == nil {
			c.listPath.Store(int32(i))
			return jobs, other
		}
		if other.code != "" || other.status == http.StatusServiceUnavailable {
			return nil, other // the API's own error says more than the first path's 404 or redirect
		}
	}
	return nil, r
}

func (c *Client) listAt(ctx context.Context, path string) ([]wire.ListedJob, reply) {
	r := c.get(ctx, path)
	var body wire.Listing
	isList := json.Unmarshal(r.body, &body) == nil && body.Jobs != nil
	if r.status == http.StatusNotFound || (r.err == nil && !isList) {
		r.err = r.failure(" with no list of jobs: check the URL, and that the API declares schedules")
	}
	return body.Jobs, r
}
