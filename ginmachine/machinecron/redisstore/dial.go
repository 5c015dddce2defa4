package redisstore

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"maps"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

const (
	// A server counts as silent if a call gives up on its reply after waiting at least this long.
	silentAfter = time.Second
	// For this long afterwards the server is a suspect. A new connection to it is
	// probed: it must answer a PING before the client gets it.
	suspectFor = time.Minute
	// stepTimeout limits each round trip of a probe, which leaves the call time to try another server.
	stepTimeout = 800 * time.Millisecond
)

var errSilent = errors.New("the server accepts connections, but does not answer")

// dialer makes a client's connections. Once a server is silent, it closes all connections to that server.
//
// A frozen server still accepts connections. Left to itself, go-redis tries each
// idle one in turn, and never gives up on a Sentinel that is silent.
type dialer struct {
	net net.Dialer
	tls *tls.Config // nil for none

	mu       sync.Mutex
	open     map[*watchedConn]bool
	silentAt map[string]time.Time // by address
}

func newDialer(timeout time.Duration, config *tls.Config) *dialer {
	return &dialer{
		net:      net.Dialer{Timeout: max(timeout, 0)},
		tls:      config,
		open:     map[*watchedConn]bool{},
		silentAt: map[string]time.Time{},
	}
}

func (d *dialer) dial(ctx context.Context, network, address string) (net.Conn, error) {
	if network != "tcp" {
		conn, err := d.net.DialContext(ctx, network, address)
		return conn, store.WithoutAddress(err)
	}
	var probing atomic.Bool
	if !d.suspects(address) {
		return d.connect(ctx, address, &probing)
	}
	probing.Store(true)
	defer probing.Store(false)
	conn, err := d.connect(ctx, address, &probing)
	if err == nil {
		err = ping(conn)
	}
	if timedOut(err) {
		return nil, errSilent
	}
	if err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.silentAt, address)
	return conn, nil
}

// ping checks that the server replies at all, even if only to demand a password. It closes conn if no reply comes.
func ping(conn net.Conn) error {
	_, _ = io.WriteString(conn, "PING\r\n") // if this fails, so does the read
	_, err := bufio.NewReader(conn).ReadString('\n')
	if err != nil {
		conn.Close()
	}
	return err
}

func timedOut(err error) bool {
	failure, ok := errors.AsType[net.Error](err)
	return ok && failure.Timeout()
}

// connect opens a connection, with TLS if the URL asks for it. The certificate must
// be for the server's own host or for the URL's. Sentinels and Cluster nodes name
// further servers, which often share the certificate of the one in the URL.
func (d *dialer) connect(ctx context.Context, address string, probing *atomic.Bool) (net.Conn, error) {
	if d.tls == nil {
		return d.connectTCP(ctx, address, probing)
	}
	host, _, _ := net.SplitHostPort(address)
	conn, err := d.connectTLS(ctx, address, host, probing)
	if err == nil || host == d.tls.ServerName || timedOut(err) || ctx.Err() != nil {
		return conn, err
	}
	if conn, sharedErr := d.connectTLS(ctx, address, d.tls.ServerName, probing); sharedErr == nil {
		return conn, nil
	}
	return nil, err
}

func (d *dialer) connectTLS(ctx context.Context, address, name string, probing *atomic.Bool) (net.Conn, error) {
	raw, err := d.connectTCP(ctx, address, probing)
	if err != nil {
		return nil, err
	}
	config := d.tls.Clone()
	config.ServerName = name
	conn := tls.Client(raw, config)
	if err := conn.HandshakeContext(ctx); err != nil {
		raw.Close()
		return nil, err
	}
	return conn, nil
}

func (d *dialer) connectTCP(ctx context.Context, address string, probing *atomic.Bool) (net.Conn, error) {
	tcp := d.net
	if probing.Load() {
		tcp.Timeout = stepTimeout
	}
	raw, err := tcp.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, store.WithoutAddress(err) // a net.Dialer's errors are all network errors
	}
	conn := &watchedConn{TCPConn: raw.(*net.TCPConn), dialer: d, address: address, probing: probing}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.open[conn] = true
	return conn, nil
}

func (d *dialer) suspects(address string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	maps.DeleteFunc(d.silentAt, func(_ string, at time.Time) bool { return time.Since(at) > suspectFor })
	return !d.silentAt[address].IsZero()
}

// dropServer closes a server's connections, which go-redis then takes out of its pool.
func (d *dialer) dropServer(address string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.silentAt[address] = time.Now()
	for conn := range d.open {
		if conn.address == address {
			_ = conn.TCPConn.Close() // it is of no more use either way
			delete(d.open, conn)
		}
	}
}

// watchedConn tells its dialer when a reply does not come.
type watchedConn struct {
	*net.TCPConn
	dialer      *dialer
	address     string
	probing     *atomic.Bool // its server is a suspect, and has not answered the PING yet
	awaitsReply atomic.Bool  // nothing has been read since the last write
}

func (c *watchedConn) Write(p []byte) (int, error) {
	c.awaitsReply.Store(true)
	return c.TCPConn.Write(p)
}

func (c *watchedConn) Read(p []byte) (int, error) {
	began := time.Now()
	if c.probing.Load() {
		_ = c.SetReadDeadline(began.Add(stepTimeout)) // if either fails, so does a read
		defer func() { _ = c.SetReadDeadline(time.Time{}) }()
	}
	n, err := c.TCPConn.Read(p)
	if n > 0 {
		c.awaitsReply.Store(false)
	}
	gaveUp := errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, net.ErrClosed)
	if gaveUp && c.awaitsReply.Load() && time.Since(began) >= silentAfter {
		c.dialer.dropServer(c.address)
	}
	return n, err
}

func (c *watchedConn) Close() error {
	c.dialer.mu.Lock()
	defer c.dialer.mu.Unlock()
	if !c.dialer.open[c] {
		return nil
	}
	delete(c.dialer.open, c)
	return c.TCPConn.Close()
}
