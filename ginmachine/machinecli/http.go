package machinecli

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/urfave/cli/v3"
)

const quickDrain = 10 * time.Second

// listen binds an address that came from the named variable. It returns nil for none.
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

// probes returns a mux whose /healthz passes for as long as the process lives.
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

func healthcheck(_ context.Context, c *cli.Command, v *variables) error {
	if err := wantNoArguments(c); err != nil {
		return err
	}
	address := v.address("127.0.0.1")
	if v.mistakes != nil {
		return v.mistakes
	}
	client := &http.Client{Transport: &http.Transport{}, Timeout: 4 * time.Second} // no proxy
	resp, err := client.Get("http://" + address + "/readyz")
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		body, _ := io.ReadAll(io.LimitReader(resp.Body, 200))
		return fmt.Errorf("not ready: %d %q", resp.StatusCode, body)
	}
	return nil
}
