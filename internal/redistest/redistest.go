// Package redistest starts real Redis servers for a test.
package redistest

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// Server is a Redis on a free loopback port. Its data survives Stop and Start.
type Server struct {
	// Addr is its host and port.
	Addr string

	t    testing.TB
	args []string
	bus  string // a Cluster node's second port
	cmd  *exec.Cmd
}

// New starts a Server, with more arguments for redis-server, until the test ends.
func New(t testing.TB, args ...string) *Server {
	t.Helper()
	return start(t, "", append([]string{"--appendonly", "yes", "--save", ""}, args...))
}

func start(t testing.TB, config string, args []string) *Server {
	t.Helper()
	rig.Need(t, "redis-server")
	port, dir := rig.FreePort(t), t.TempDir()
	file := filepath.Join(dir, "redis.conf")
	if err := os.WriteFile(file, []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	s := &Server{Addr: "127.0.0.1:" + port, t: t, args: append([]string{file, "--bind", "127.0.0.1", "--port", port, "--dir", dir}, args...)}
	t.Cleanup(s.Kill)
	s.Start()
	return s
}

// Client returns a client of this very server, until the test ends.
func (s *Server) Client() *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: s.Addr})
	s.t.Cleanup(func() { _ = client.Close() })
	return client
}

// Do sends a command that must succeed.
func (s *Server) Do(command ...any) {
	s.t.Helper()
	if err := s.Client().Do(s.t.Context(), command...).Err(); err != nil {
		s.t.Fatal(err)
	}
}

// Signal sends a signal to the running Server.
func (s *Server) Signal(signal os.Signal) { _ = s.cmd.Process.Signal(signal) } // it may have ended

// Freeze suspends the Server, which then accepts connections and never answers.
func (s *Server) Freeze() { rig.Freeze(s.t, s.cmd.Process) }

// URL returns the value for REDIS_URL.
func (s *Server) URL() string { return "redis://" + s.Addr }

// Start starts a stopped Server and waits until it answers.
func (s *Server) Start() {
	s.t.Helper()
	s.cmd = exec.Command("redis-server", s.args...)
	if err := s.cmd.Start(); err != nil {
		s.t.Fatal(err)
	}
	rig.Eventually(s.t, "redis-server starts", s.answers)
}

func (s *Server) answers() bool {
	conn, err := net.Dial("tcp", s.Addr)
	if err != nil {
		return false
	}
	defer conn.Close()
	fmt.Fprint(conn, "PING\r\n")
	word := ""
	_, _ = fmt.Fscan(bufio.NewReader(conn), &word)
	return word == "+PONG" || word == "-NOAUTH"
}

// Stop shuts the Server down and waits for it.
func (s *Server) Stop() { s.end(os.Interrupt) }

// Kill is Stop with no warning.
func (s *Server) Kill() { s.end(os.Kill) }

func (s *Server) end(signal os.Signal) {
	if s.cmd != nil && s.cmd.Process != nil {
		s.Signal(signal)
		_ = s.cmd.Wait()
	}
	s.cmd = nil
}
