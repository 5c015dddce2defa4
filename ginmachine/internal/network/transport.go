// Package network makes the HTTP transports of this module's clients.
package network

import (
	"cmp"
	"net/http"
	"time"
)

// HTTP/2 sends every request over one connection. A load balancer can keep that open while
// it passes nothing on. The client replaces it only after a ping goes unanswered.
const (
	pingAfter   = 5 * time.Second
	pingTimeout = 10 * time.Second
)

// NewTransport returns a copy of http.DefaultTransport that notices a silent
// connection, or nil if the program has put something else in its place.
func NewTransport() *http.Transport {
	shared, ok := http.DefaultTransport.(*http.Transport)
	if !ok {
		return nil
	}
	own := shared.Clone()
	// A scheduler has a request open for each job that is due. By default Go would keep only
	// two of those connections for reuse.
	own.MaxIdleConnsPerHost = cmp.Or(own.MaxIdleConnsPerHost, 100)
	own.HTTP2 = cmp.Or(own.HTTP2, &http.HTTP2Config{})
	own.HTTP2.SendPingTimeout = cmp.Or(own.HTTP2.SendPingTimeout, pingAfter)
	own.HTTP2.PingTimeout = cmp.Or(own.HTTP2.PingTimeout, pingTimeout)
	return own
}
