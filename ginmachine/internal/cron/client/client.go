// Package client calls the cron routes. It makes single requests, follows a triggered
// run to its end, and holds the two schedulers.
package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/clerk"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

const (
	maxReplyBytes = 16 << 20
	// getTimeout bounds a GET, so that a silent replica leaves time to try a live one.
	getTimeout = 5 * time.Second
	actTimeout = 15 * time.Second
	// timeoutMargin is added to a job's time limit, so that a job which reaches the
	// limit has time to stop and report.
	timeoutMargin = 30 * time.Second
)

// Client makes requests to one Server, as one machine.
type Client struct {
	http     *http.Client
	url      string
	timeout  time.Duration // how long to wait for a run of which the API reports nothing
	listPath atomic.Int32  // the index in listPaths of the path that last worked
}

// New returns a Client for the routes at base. The timeout is the longest that a job
// takes, or 0 for the default. The error lists every mistake in the arguments.
func New(client *http.Client, base string, timeout time.Duration) (*Client, error) {
	var mistakes []error
	if client == nil {
		mistakes = append(mistakes, errors.New("machinecron: Client is not set: take one from a machineclient.Source"))
		client = &http.Client{}
	}
	if u, err := url.Parse(base); err != nil || u.Hostname() == "" || (u.Scheme != "http" && u.Scheme != "https") || strings.ContainsAny(base, "@?#") {
		mistakes = append(mistakes, errors.New("machinecron: URL must be where the routes are mounted, such as https://api.example.com/cron, with no password or query"))
	}
	if timeout < 0 {
		mistakes = append(mistakes, errors.New("machinecron: Timeout must not be negative"))
	}
	own := *client
	// A redirect to a sign-in page would end in a 200, with no job run.
	own.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	timeout = min(cmp.Or(timeout, wire.DefaultTimeout), math.MaxInt64-timeoutMargin)
	c := &Client{http: &own, url: strings.TrimRight(base, "/"), timeout: timeout + timeoutMargin}
	return c, errors.Join(mistakes...)
}

// reply is the API's answer.
type reply struct {
	status     int   // 0 if no answer came
	err        error // nil for a 2xx with the expected body
	body       []byte
	run        store.Run // the run's fields that the body has
	detail     string    // the API's own error text
	code       string
	replayed   bool
	warning    string
	retryAfter time.Duration
	dueAt      time.Time     // when the job is next due, by the API's clock
	skew       time.Duration // how far the API's clock is ahead of ours
}

func (c *Client) get(ctx context.Context, path string) reply {
	ctx, cancel := context.WithTimeout(ctx, getTimeout)
	defer cancel()
	r := c.request(ctx, http.MethodGet, path, http.Header{}, nil)
	if errors.Is(r.err, context.DeadlineExceeded) {
		c.http.CloseIdleConnections() // they may lead to the same silent replica
	}
	return r
}

func (c *Client) request(ctx context.Context, method, path string, header http.Header, body io.Reader) reply {
	req, err := http.NewRequestWithContext(ctx, method, c.url+path, body)
	if err != nil {
		return reply{err: err}
	}
	req.Header = header
	sent := time.Now()
	resp, err := c.http.Do(req)
	if err != nil {
		return reply{err: err}
	}
	defer resp.Body.Close()
	r := reply{
		status: resp.StatusCode, skew: skew(resp.Header.Get(wire.HeaderNow), sent, time.Now()),
		replayed: resp.Header.Get(wire.HeaderReplayed) == "true", retryAfter: clerk.ParseRetryAfter(resp.Header.Get("Retry-After")),
	}
	r.warning = resp.Header.Get(wire.HeaderWarning)
	r.dueAt, _ = time.Parse(time.RFC3339, resp.Header.Get(wire.HeaderDueAt)) // zero if there is none
	if r.body, err = io.ReadAll(io.LimitReader(resp.Body, maxReplyBytes)); err != nil {
		return reply{err: err}
	}

	var fields struct {
		store.Run
		Error, Code string
	}
	_ = json.Unmarshal(r.body, &fields) // a proxy's error page has none of them
	r.run, r.detail, r.code = fields.Run, fields.Error, fields.Code
	switch {
	case r.status/100 == 2:
	case r.status/100 == 3:
		r.err = r.failure(", and redirects are not followed: check the URL")
	case r.detail != "":
		r.err = r.failure(fmt.Sprintf(": %.200q", r.detail))
	default:
		r.err = r.failure("")
	}
	return r
}

func (r *reply) failure(more string) error {
	return &StatusError{r.status, fmt.Sprintf("the API answered %d %s%s", r.status, http.StatusText(r.status), more)}
}

// skew returns how far the API's clock is ahead of ours. It returns 0 if the API's time
// lies between the request and the reply, since the two clocks may then agree.
func skew(apiNow string, sent, received time.Time) time.Duration {
	now, err := time.Parse(time.RFC3339, apiNow)
	if err != nil || (!now.Before(sent) && !now.After(received)) {
		return 0
	}
	return now.Sub(received)
}

// mayHaveBegun reports whether a trigger's run may have begun without this reply
// saying how it ended. The client must then poll for the run.
func (r *reply) mayHaveBegun() bool {
	if r.status == 0 {
		return !neverSent(r.err)
	}
	if r.status == http.StatusServiceUnavailable {
		// The API's own 503 has a text, and means that nothing ran. A proxy's has none.
		return r.detail == ""
	}
	return r.status >= 500 || r.status == http.StatusRequestTimeout || (r.status == http.StatusAccepted && r.err == nil)
}

// apiFailure returns a trigger's error if the API did not serve the request. It returns
// nil for a run that failed and for a job that was busy, since the API did its part.
func (r *reply) apiFailure() error {
	if r.run.Outcome != "" || r.status == http.StatusConflict || r.status == http.StatusInternalServerError {
		return nil
	}
	return r.err
}
