// Package redistest starts a real redis-server for a test.
package redistest

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"os/exec"
	"testing"
	"time"
)

// Server is a Redis on a free loopback port. Its data survives Stop and Start.
type Server struct {
	// Addr is its host and port.
	Addr string

	t    *testing.T
	args []string
	cmd  *exec.Cmd
}

// New starts a Server, with more arguments for redis-server, until the test
// ends. Without redis-server it skips the test, or fails it if REQUIRE_REDIS is set.
func New(t *testing.T, args ...string) *Server {
	t.Helper()
	if _, err := exec.LookPath("redis-server"); err != nil {
		if os.Getenv("REQUIRE_REDIS") != "" {
			t.Fatal(err)
		}
		t.Skip("this test needs redis-server on the PATH (apt install redis-server, or brew install redis)")
	}
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := &Server{Addr: ln.Addr().String(), t: t}
	_, port, _ := net.SplitHostPort(s.Addr)
	s.args = append([]string{"--bind", "127.0.0.1", "--port", port, "--dir", t.TempDir(), "--appendonly", "yes", "--save", ""}, args...)
	if err := ln.Close(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Stop)
	s.Start()
	return s
}

// URL returns the value for REDIS_URL.
func (s *Server) URL() string { return "redis://" + s.Addr }

// Start starts a stopped Server and waits until it answers.
func (s *Server) Start() {
	s.t.Helper()
	s.cmd = exec.Command("redis-server", s.args...)
	if err := s.cmd.Start(); err != nil {
		s.t.Fatal(err)
	}
	for deadline := time.Now().Add(20 * time.Second); !s.answers(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.t.Fatal("redis-server did not start")
		}
	}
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
func (s *Server) Stop() {
	if s.cmd != nil && s.cmd.Process != nil {
		_ = s.cmd.Process.Signal(os.Interrupt) // it may have ended already
		_ = s.cmd.Wait()
	}
	s.cmd = nil
}
