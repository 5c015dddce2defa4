package client

import (
	"io"
	"net/http"
	"strings"
	"testing"
)

// transport answers requests in process.
type transport func(*http.Request) (*http.Response, error)

func (f transport) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func answering(status int, body string) transport {
	return func(*http.Request) (*http.Response, error) {
		return &http.Response{StatusCode: status, Body: io.NopCloser(strings.NewReader(body))}, nil
	}
}

func failing(err error) transport {
	return func(*http.Request) (*http.Response, error) { return nil, err }
}

func clientOf(t *testing.T, api transport) *Client {
	t.Helper()
	c, err := New(&http.Client{Transport: api}, "https://api.test/cron", 0)
	if err != nil {
		t.Fatal(err)
	}
	return c
}
