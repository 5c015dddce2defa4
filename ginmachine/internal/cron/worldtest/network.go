package worldtest

import (
	"net/http"
	"net/http/httptest"
)

// Network takes each request to a handler in process. As on a real one, the
// handler goes on if its caller gives up.
type Network func(*http.Request) (*http.Response, error)

// RoundTrip implements http.RoundTripper.
func (n Network) RoundTrip(r *http.Request) (*http.Response, error) { return n(r) }

// Client returns a client on the network.
func (n Network) Client() *http.Client { return &http.Client{Transport: n} }

// To returns a network on which every request reaches h.
func To(h http.Handler) Network {
	return func(r *http.Request) (*http.Response, error) {
		w, done := httptest.NewRecorder(), make(chan struct{})
		go func() {
			defer close(done)
			h.ServeHTTP(w, r.Clone(r.Context()))
		}()
		select {
		case <-done:
			return w.Result(), nil
		case <-r.Context().Done():
			return nil, r.Context().Err()
		}
	}
}

// As sends every request as that machine.
func As(machine string, upstream Network) Network {
	return func(r *http.Request) (*http.Response, error) {
		r.Header.Set("Machine", machine)
		return upstream(r)
	}
}
