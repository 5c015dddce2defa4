// Package clerk makes HTTP calls to Clerk, within fixed limits of time and size.
package clerk

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/network"
)

// Timeout bounds a call, from dialling to the last byte of the reply.
const Timeout = 5 * time.Second

const (
	apiVersion    = "2026-05-12"
	maxReplyBytes = 1 << 20
)

// Client calls Clerk. It is safe for concurrent use.
type Client struct {
	http http.Client
	own  *http.Transport // nil if the transport is the user's
}

// NewClient returns a Client that works on a copy of base, which may be nil.
func NewClient(base *http.Client) *Client {
	c := &Client{}
	if base != nil {
		c.http = *base
	}
	if c.http.Transport == nil {
		c.own = network.NewTransport()
	}
	if c.own != nil {
		c.own.MaxIdleConnsPerHost = 32
		c.http.Transport = c.own
	}
	c.http.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return c
}

// Close drops the idle connections that the Client opened.
func (c *Client) Close() {
	if c.own != nil {
		c.own.CloseIdleConnections()
	}
}

// Get returns the body of a 2xx reply. With no secret, it sends no credentials.
func (c *Client) Get(ctx context.Context, address, secret string) ([]byte, error) {
	return c.call(ctx, http.MethodGet, address, secret, nil)
}

// Post sends params as JSON and returns the body of a 2xx reply.
func (c *Client) Post(ctx context.Context, address, secret string, params any) ([]byte, error) {
	body, err := json.Marshal(params)
	if err != nil {
		return nil, err
	}
	return c.call(ctx, http.MethodPost, address, secret, body)
}

func (c *Client) call(ctx context.Context, method, address, secret string, body []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, method, address, bytes.NewReader(body))
	if err != nil {
		return nil, withoutURL(err)
	}
	req.Header.Set("Accept", "application/json")
	req.Header.Set("User-Agent", "ginmachine")
	if body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	if secret != "" {
		req.Header.Set("Authorization", "Bearer "+secret)
		req.Header.Set("Clerk-API-Version", apiVersion)
	}

	resp, err := c.http.Do(req)
	if errors.Is(err, context.DeadlineExceeded) {
		c.Close() // the idle connections may be dead too
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errNetwork, withoutURL(err))
	}
	defer resp.Body.Close()
	reply, err := io.ReadAll(io.LimitReader(resp.Body, maxReplyBytes+1))
	switch {
	case resp.StatusCode/100 != 2:
		return nil, newStatusError(resp, reply)
	case err != nil:
		return nil, fmt.Errorf("%w: %w", errNetwork, err)
	case len(reply) > maxReplyBytes:
		return nil, errors.New("the reply is larger than 1 MiB")
	}
	return reply, nil
}

// withoutURL drops the address from err, since its query may hold a secret.
func withoutURL(err error) error {
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		return urlErr.Err
	}
	return err
}
