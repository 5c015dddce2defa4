package machineclient

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/network"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
)

// Client returns a new client that uses [Source.Transport]. Like any
// http.Client, it has no time limit until you set one.
func (s *Source) Client() *http.Client { return &http.Client{Transport: s.Transport(nil)} }

// Transport returns a transport that sends each request through base with the machine's
// token. A nil base means a copy of [http.DefaultTransport] that pings its HTTP/2
// connections. Set HTTP2.SendPingTimeout on a base of your own, or one dead connection holds
// up every request for many minutes.
//
// After a 401 it mints a new token, and retries once if the body can be sent again. Such
// mints are limited to 13 an hour, and to one a minute while they do not help. Past that
// limit, a retry uses the same token.
//
// A redirect to another scheme, host or port is followed without the token.
func (s *Source) Transport(base http.RoundTripper) http.RoundTripper {
	if base == nil {
		base = s.defaultBase()
	}
	return &transport{source: s, base: base}
}

func (s *Source) defaultBase() http.RoundTripper {
	if _, isPlain := http.DefaultTransport.(*http.Transport); !isPlain {
		return http.DefaultTransport
	}
	s.makeTransport.Do(func() { s.ownTransport = network.NewTransport() })
	if s.ownTransport == nil {
		return http.DefaultTransport
	}
	return s.ownTransport
}

type transport struct {
	source *Source
	base   http.RoundTripper
}

func (t *transport) RoundTrip(req *http.Request) (*http.Response, error) {
	if leftOrigin(req) {
		return t.base.RoundTrip(req)
	}
	token, err := t.tokenFor(req)
	if err != nil {
		if req.Body != nil {
			_ = req.Body.Close() // a RoundTripper must, even when it fails
		}
		return nil, err
	}
	resp, err := t.base.RoundTrip(withToken(req, token))
	if err != nil || resp.StatusCode != http.StatusUnauthorized {
		return resp, err
	}

	retry := t.retryOf(req, token)
	if retry == nil {
		return resp, nil
	}
	_ = resp.Body.Close() // the retry's answer takes its place
	resp, err = t.base.RoundTrip(retry)
	if err == nil && resp.StatusCode < http.StatusBadRequest {
		t.source.retryHelped()
	}
	return resp, err
}

// CloseIdleConnections lets [http.Client.CloseIdleConnections] reach base.
func (t *transport) CloseIdleConnections() {
	(&http.Client{Transport: t.base}).CloseIdleConnections()
}

func (t *transport) tokenFor(req *http.Request) (string, error) {
	if err := setting.CheckTransport(req.URL, t.source.allowHTTP); err != nil {
		return "", fmt.Errorf("machineclient: the request %w", err)
	}
	return t.source.Token(req.Context())
}

// retryOf returns req with the best token there is after a 401, or nil if a
// retry is pointless or the body cannot be sent again.
func (t *transport) retryOf(req *http.Request, refused string) *http.Request {
	retrySame := t.source.discard(refused)
	hasBody := req.Body != nil && req.Body != http.NoBody
	if hasBody && req.GetBody == nil {
		return nil
	}
	token, err := t.source.current(req.Context(), refused)
	if err != nil || (token.value == refused && !retrySame) {
		return nil
	}
	retry := withToken(req, token.value)
	if hasBody {
		if retry.Body, err = req.GetBody(); err != nil {
			return nil
		}
	}
	return retry
}

func withToken(req *http.Request, token string) *http.Request {
	clone := req.Clone(req.Context())
	if clone.Header == nil {
		clone.Header = http.Header{}
	}
	clone.Header.Set("Authorization", "Bearer "+token)
	return clone
}

// leftOrigin reports whether any redirect on the way to req changed the scheme, host or
// port. That holds even if a later one came back, since another server then chose the URL.
func leftOrigin(req *http.Request) bool {
	for hop := req; hop.Response != nil; {
		hop = hop.Response.Request
		if hop == nil || hop.URL.Scheme != req.URL.Scheme || !strings.EqualFold(hop.URL.Host, req.URL.Host) {
			return true
		}
	}
	return false
}
