package machinecli

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"time"
)

// quickDrain is how long a server that runs no jobs waits for its requests at shutdown.
const quickDrain = 10 * time.Second

// listen binds an address that came from the named variable. It returns nil if the address is "".
func (v *variables) listen(variable, address string) net.Listener {
	if address == "" {
		return nil
	}
	ln, err := net.Listen("tcp", address)
	if err != nil {
		v.add(fmt.Errorf("%w\nIf the port is taken, stop the other program or choose another: %s=127.0.0.1:3001", err, variable))
	}
	return ln
}

// closeListeners frees the ports of a command that has ended. It skips nil.
func closeListeners(listeners ...net.Listener) {
	for _, ln := range listeners {
		if ln != nil {
			ln.Close()
		}
	}
}

// urlOf returns where this host reaches a listener.
func urlOf(ln net.Listener) string {
	address := *ln.Addr().(*net.TCPAddr)
	if address.IP.IsUnspecified() {
		address.IP = net.IPv4(127, 0, 0, 1)
	}
	return "http://" + address.String()
}

func plainServer(handler http.Handler) *http.Server {
	return &http.Server{
		Handler:        handler,
		MaxHeaderBytes: 64 << 10,
		ReadTimeout:    15 * time.Second,
		WriteTimeout:   30 * time.Second,
		IdleTimeout:    2 * time.Minute,
	}
}

// serveHTTP serves until ctx ends. It then gives the requests in flight up to drain.
func serveHTTP(ctx context.Context, ln net.Listener, server *http.Server, drain time.Duration) error {
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(ln) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	draining, cancel := context.WithTimeout(context.Background(), drain)
	defer cancel()
	return server.Shutdown(draining)
}

// probes returns a mux with /healthz, which always passes, and /readyz, which passes while ready returns nil.
func probes(ready func() error) *http.ServeMux {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if ready() != nil {
			http.Error(w, "the API does not serve this scheduler, and the log says why", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	return mux
}

// directClient is for calls to this host. It ignores HTTP_PROXY, and keeps no connection open.
func (a *app) directClient() *http.Client {
	return cmp.Or(a.httpClient(), &http.Client{Transport: &http.Transport{DisableKeepAlives: true}})
}

func get(ctx context.Context, httpClient *http.Client, url string) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	return httpClient.Do(req)
}
