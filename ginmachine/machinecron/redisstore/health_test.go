package redisstore_test

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/redisstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/redistest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestReadyMeansThatAScriptCanWrite(t *testing.T) {
	t.Parallel()
	master, full, strict := redistest.New(t), redistest.New(t, "--maxmemory", "1"), redistest.New(t)
	addUser(t, master, "-eval -evalsha")
	addUser(t, strict, "-lset")
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { silent.Close() })
	for _, tc := range []struct {
		name, url string
		ready     bool
	}{
		{name: "a master", url: master.URL(), ready: true},
		{name: "a read-only replica", url: master.NewReplica().URL()},
		{name: "a full server", url: full.URL()},
		{name: "a Sentinel's own port", url: master.NewSentinel().URL()},
		{name: "a user without scripting", url: "redis://cron:secret@" + master.Addr},
		{name: "a user who lacks one command", url: "redis://cron:secret@" + strict.Addr},
		{name: "a server that says nothing", url: "redis://" + silent.Addr().String()},
	} {
		t.Run(tc.name, func(t *testing.T) {
			t.Parallel()
			backend := store.Open(redisstore.New(connect(t, tc.url)))
			if err := backend.Ready(t.Context(), []string{"job"}); (err == nil) != tc.ready {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestAClusterIsReadyOnlyIfEachOfItsMastersIs(t *testing.T) {
	t.Parallel()
	nodes := redistest.NewCluster(t)
	a := newAPI(t, redisstore.New(connect(t, nodes[0].URL()+"?addr="+nodes[1].Addr)), "", "a", "b", "c") // one on each node
	for _, node := range nodes {
		for _, limit := range []string{"1", "0"} {
			node.Do("CONFIG", "SET", "maxmemory", limit)
			if err := a.Ready(t.Context()); (err == nil) != (limit == "0") {
				t.Errorf("with maxmemory %s: got %v", limit, err)
			}
		}
	}
}

func TestReadyFailsWhereJobsWould(t *testing.T) {
	t.Parallel()
	nodes := redistest.NewCluster(t)
	for _, node := range nodes {
		a := newAPI(t, redisstore.New(connect(t, node.URL())), "", "a", "b", "c")
		rig.WantText(t, fmt.Sprint(a.Ready(t.Context())), "cluster=true")
	}
	a := newAPI(t, redisstore.New(connect(t, nodes[0].URL()+"?cluster=true"), redisstore.WithPrefix("{}:")), "")
	rig.WantText(t, fmt.Sprint(a.Ready(t.Context())), "prefix")
}

func TestWhatCanDoubleARunIsWarnedOfAtStart(t *testing.T) {
	t.Parallel()
	safe, evicting := redistest.New(t), redistest.New(t, "--maxmemory-policy", "volatile-lru")
	nodes := redistest.NewCluster(t)
	nodes[2].Do("CONFIG", "SET", "maxmemory-policy", "allkeys-lru")
	ring := redis.NewRing(&redis.RingOptions{Addrs: map[string]string{"a": safe.Addr}})
	defer func() { _ = ring.Close() }()
	addUser(t, evicting, "-info")
	for _, tc := range []struct {
		name    string
		client  redis.UniversalClient
		warning string
	}{
		{name: "a server that evicts nothing", client: safe.Client()},
		{name: "a server that evicts", client: evicting.Client(), warning: "volatile-lru"},
		{name: "a Ring", client: ring, warning: "redis.Ring"},
		{name: "a Cluster in which one master evicts", client: connect(t, nodes[0].URL()+"?cluster=true"), warning: "allkeys-lru"},
		{name: "a server that hides its policy", client: connect(t, "redis://cron:secret@"+evicting.Addr)},
	} {
		log := newAPI(t, redisstore.New(tc.client), "").log.String()
		if !strings.Contains(log, tc.warning) || (log == "") != (tc.warning == "") {
			t.Errorf("%s: want %q, and got %s", tc.name, tc.warning, log)
		}
	}
}
