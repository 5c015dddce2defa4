package rig

import (
	"math/rand/v2"
	"net"
	"strconv"
	"sync"
	"testing"
)

// The system gives out ports from 32768 up to other tests' listeners and connections. It could
// give out one of those before the test's server has taken it, or while that server is stopped.
const firstPort, lastPort = 10000, 32767

var givenPorts sync.Map

// FreePort returns a loopback port that was free a moment ago. It never returns one twice.
func FreePort(t testing.TB) string {
	t.Helper()
	for range 1000 {
		port := strconv.Itoa(firstPort + rand.IntN(lastPort-firstPort+1))
		if _, given := givenPorts.LoadOrStore(port, true); given {
			continue
		}
		if ln, err := net.Listen("tcp", "127.0.0.1:"+port); err == nil {
			ln.Close()
			return port
		}
	}
	t.Fatal("no loopback port is free")
	return ""
}
