package scheduler

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
)

const maxReplyBytes = 16 << 20

// Caller triggers jobs at one API, as one machine.
type Caller struct {
	client *http.Client
	url    string
}

// Reply is the API's answer. Status is 0 where none came.
type Reply struct {
	Status     int
	RetryAfter time.Duration
	Body       []byte
	RunID      string
	MachineID  string
	Replayed   bool
}

// NewCaller returns a Caller that waits a little longer than the API lets a job run.
func NewCaller(source *machineclient.Source, appURL string, jobTimeout time.Duration) *Caller {
	return &Caller{url: appURL, client: &http.Client{
		Transport: source.Transport(&http.Transport{
			Proxy: http.ProxyFromEnvironment,
			// Short, so that a dead replica's address leaves time to try a live one.
			DialContext:         (&net.Dialer{Timeout: 5 * time.Second}).DialContext,
			TLSHandshakeTimeout: 5 * time.Second,
			IdleConnTimeout:     90 * time.Second,
		}),
		Timeout: jobTimeout + 30*time.Second,
		// A redirect to a sign-in page would end in a 200, with no job run.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// Call triggers job once. It returns an error unless the job has succeeded.
func (c *Caller) Call(ctx context.Context, job, key string) (Reply, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url+"/cron/"+job, nil)
	if err != nil {
		return Reply{}, err
	}
	if key != "" {
		req.Header.Set("Idempotency-Key", key)
	}
	resp, err := c.client.Do(req)
	if err != nil {
		return Reply{}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxReplyBytes))
	if err != nil {
		return Reply{}, err
	}

	var fields struct{ RunID, MachineID, Error string }
	_ = json.Unmarshal(body, &fields) // a proxy's error page has none of them
	reply := Reply{
		Status: resp.StatusCode, RetryAfter: retryAfter(resp.Header.Get("Retry-After")), Body: body,
		RunID: fields.RunID, MachineID: fields.MachineID, Replayed: resp.Header.Get("Idempotent-Replayed") == "true",
	}
	status := fmt.Sprintf("the API answered %d %s", reply.Status, http.StatusText(reply.Status))
	switch {
	case reply.Status/100 == 3:
		return reply, errors.New(status + ", and redirects are not followed: check APP_URL")
	case reply.Status != http.StatusOK && fields.Error != "":
		return reply, fmt.Errorf("%s: %.120q", status, fields.Error)
	case reply.Status != http.StatusOK:
		return reply, errors.New(status)
	case strings.HasPrefix(resp.Header.Get("Content-Type"), "text/html"):
		return reply, errors.New(status + " with a web page, not a run: check APP_URL")
	}
	return reply, nil
}

func retryAfter(header string) time.Duration {
	if at, err := http.ParseTime(header); err == nil {
		return time.Until(at)
	}
	seconds, _ := strconv.ParseUint(header, 10, 32)
	return time.Duration(seconds) * time.Second
}
