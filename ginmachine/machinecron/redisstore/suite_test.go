package redisstore_test

import (
	"crypto/rand"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/storetest"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/redisstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/redistest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// runSuite gives each test a prefix of its own, on one server.
func runSuite(t *testing.T, url string) {
	client := connect(t, url)
	storetest.Run(t, func(*testing.T) store.Backend {
		return redisstore.NewBackend(client, rand.Text()+":", storetest.Limits)
	})
}

func TestTheSuiteOnRedisWithTheDocumentedACL(t *testing.T) {
	t.Parallel()
	server := redistest.New(t)
	addUser(t, server, "")
	runSuite(t, "redis://cron:secret@"+server.Addr)
}

func TestTheSuiteOnACluster(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	node := redistest.NewCluster(t)
	for _, n := range node {
		addUser(t, n, "+cluster|slots +cluster|shards +command +asking")
	}
	runSuite(t, "redis://cron:secret@"+node[0].Addr+"?cluster=true")
}
