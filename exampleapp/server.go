package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"
)

// listen binds an address that came from the named variable.
func listen(variable, address string) (net.Listener, error) {
	ln, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w\nIf the port is taken, stop the other program or choose another: %s=127.0.0.1:3001", err, variable)
	}
	return ln, nil
}

// serveHTTP serves until ctx ends, and then gives the requests in flight up to
// drain to finish. A handler may take up to slowest.
func serveHTTP(ctx context.Context, ln net.Listener, handler http.Handler, slowest, drain time.Duration) error {
	server := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       15 * time.Second,
		WriteTimeout:      slowest + 30*time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(ln) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	draining, cancel := context.WithTimeout(context.Background(), drain)
	defer cancel()
	if err := server.Shutdown(draining); err != nil {
		return errors.Join(fmt.Errorf("requests were still running at shutdown: %w", err), server.Close())
	}
	return nil
}

// serveQuick is serveHTTP for handlers that answer at once.
func serveQuick(ctx context.Context, ln net.Listener, handler http.Handler) error {
	return serveHTTP(ctx, ln, handler, 0, 10*time.Second)
}

// probes returns a mux whose health routes pass for as long as the process lives.
func probes() *http.ServeMux {
	mux := http.NewServeMux()
	for _, route := range []string{"GET /healthz", "GET /readyz"} {
		mux.HandleFunc(route, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	}
	return mux
}
