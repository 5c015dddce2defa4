package redistest

import (
	"net"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// NewCluster starts a Cluster of three masters.
func NewCluster(t testing.TB) (nodes []*Server) {
	t.Helper()
	for _, slots := range [][2]int{{0, 5460}, {5461, 10922}, {10923, 16383}} {
		bus := rig.FreePort(t)
		node := New(t, "--cluster-enabled", "yes", "--cluster-port", bus)
		node.Do("CLUSTER", "ADDSLOTSRANGE", slots[0], slots[1])
		host, port, _ := net.SplitHostPort(node.Addr)
		for _, earlier := range nodes {
			earlier.Do("CLUSTER", "MEET", host, port, bus)
		}
		nodes = append(nodes, node)
	}
	for _, node := range nodes {
		client := node.Client()
		rig.Eventually(t, "the cluster forms", func() bool { return strings.Contains(client.ClusterInfo(t.Context()).Val(), "cluster_state:ok") })
	}
	return nodes
}

// NewReplica starts a replica of s, and waits until it has caught up.
func (s *Server) NewReplica() *Server {
	s.t.Helper()
	s.Do("CONFIG", "SET", "repl-diskless-sync-delay", "0")
	host, port, _ := net.SplitHostPort(s.Addr)
	replica := New(s.t, "--replicaof", host, port)
	client := replica.Client()
	rig.Eventually(s.t, "the replica catches up", func() bool {
		return strings.Contains(client.Info(s.t.Context(), "replication").Val(), "master_link_status:up")
	})
	return replica
}

// NewSentinel starts a Sentinel that watches s under the name "main".
func (s *Server) NewSentinel() *Server {
	s.t.Helper()
	return start(s.t, "sentinel monitor main "+strings.Replace(s.Addr, ":", " ", 1)+" 1\n"+
		"sentinel down-after-milliseconds main 2000\nsentinel failover-timeout main 5000\n", []string{"--sentinel"})
}
