package machinecron_test

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// balancer is a listener in memory, whose open connections can all fall silent.
type balancer struct {
	accepted chan net.Conn
	closed   chan struct{}
	closing  sync.Once
	era      atomic.Int32
}

func (b *balancer) Addr() net.Addr { return &net.TCPAddr{} }

func (b *balancer) Close() error {
	b.closing.Do(func() { close(b.closed) })
	return nil
}

func (b *balancer) Accept() (net.Conn, error) {
	select {
	case conn := <-b.accepted:
		return conn, nil
	case <-b.closed:
		return nil, net.ErrClosed
	}
}

func (b *balancer) dial(context.Context, string, string) (net.Conn, error) {
	client, front := net.Pipe()
	back, server := net.Pipe()
	go b.relay(front, back, b.era.Load())
	go b.relay(back, front, b.era.Load())
	b.accepted <- server
	return client, nil
}

// relay buffers, as a socket does, and drops all that comes once its era is over.
func (b *balancer) relay(from, to net.Conn, era int32) {
	packets := make(chan []byte, 1000)
	defer close(packets)
	go func() {
		defer to.Close()
		for packet := range packets {
			_, _ = to.Write(packet) // the reader may have gone
		}
	}()
	for {
		packet := make([]byte, 4096)
		n, err := from.Read(packet)
		if err != nil {
			return
		}
		if b.era.Load() == era {
			packets <- packet[:n]
		}
	}
}

// serveHTTP2 makes the default transport lead to handler, whatever the host.
func serveHTTP2(t *testing.T, handler http.Handler) *balancer {
	b := &balancer{accepted: make(chan net.Conn), closed: make(chan struct{})}
	server := &httptest.Server{Listener: b, EnableHTTP2: true, Config: &http.Server{Handler: handler}}
	server.StartTLS()
	roots := server.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs
	usual := http.DefaultTransport
	http.DefaultTransport = &http.Transport{
		DialContext:       b.dial,
		ForceAttemptHTTP2: true,
		TLSClientConfig:   &tls.Config{RootCAs: roots, ServerName: "example.com"},
	}
	t.Cleanup(func() {
		http.DefaultTransport = usual
		server.CloseClientConnections()
		server.Close()
	})
	return b
}

func TestEveryClientLeavesASilentHTTP2Connection(t *testing.T) {
	inWorld(t, func(w *world) {
		issuer, router := machinetest.New(), gin.New()
		router.Any("/v1/*path", gin.WrapH(issuer))
		b := serveHTTP2(w.T, router)
		auth, err := ginmachine.New(w.T.Context(), ginmachine.Config{SecretKey: issuer.Config().SecretKey, APIURL: machinetest.URL})
		if err != nil {
			t.Fatal(err)
		}
		defer auth.Close()
		w.Start(job{Schedule: "@every 1s"}).Mount(router.Group("/cron", auth.Require()))

		// Each tick needs the API, a check of its opaque token, and soon a new token.
		secret := issuer.AddMachine(machinetest.Machine{}).SecretKey
		source, _ := machineclient.New(machineclient.Config{MachineSecretKey: secret, APIURL: machinetest.URL, Opaque: true, Lifetime: 20 * time.Second})
		ctx, stop := context.WithCancel(w.T.Context())
		defer stop()
		go machinecron.RunScheduler(ctx, machinecron.SchedulerConfig{Client: source.Client(), URL: apiURL}) //nolint:errcheck // the runs tell

		sleep(5500 * time.Millisecond)
		b.era.Add(1)
		sleep(30 * time.Second)
		if runs := strings.Count(w.Runs.String(), "@"); runs <= 5 {
			t.Errorf("got %d runs, and 5 before the silence", runs)
		}
	})
}
