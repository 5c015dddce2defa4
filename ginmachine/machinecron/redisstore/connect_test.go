package redisstore_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/redisstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/redistest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestABadURLFailsWithoutShowingItsPassword(t *testing.T) {
	t.Parallel()
	server := redistest.New(t, "--requirepass", "right")
	for _, url := range []string{
		"redis://:HUSH%zz@" + server.Addr, "redis://:HUSH@" + server.Addr, server.URL(), "redis://:right@" + server.Addr + "/99", server.Addr,
		"redis://:1#HUSH@" + server.Addr, "redis://:HUSH#x@" + server.Addr, "redis://:1/HUSH@" + server.Addr, "redis://:1?HUSH@" + server.Addr,
		server.URL() + "?master_name=main&password=HUSH#x", server.URL() + "/2?cluster=true",
	} {
		if _, err := redisstore.Connect(t.Context(), url); err == nil || strings.Contains(err.Error(), "HUSH") {
			t.Errorf("%s: got %v", url, err)
		}
	}
	connect(t, "redis://:right@"+server.Addr)
}

func TestAMistakeInASentinelURLIsNamed(t *testing.T) {
	t.Parallel()
	sentinel := redistest.New(t).NewSentinel()
	for _, tc := range []struct{ query, want string }{
		{query: "master_name=main&route_by_latency=true", want: "route_by_latency"},
		{query: "master_name=main&route_randomly=true", want: "route_randomly"},
		{query: "master_name=main&replica_only=true", want: "replica_only"},
		{query: "master_name=mian", want: "master_name"},
	} {
		_, err := redisstore.Connect(t.Context(), sentinel.URL()+"?"+tc.query)
		rig.WantText(t, fmt.Sprint(err), tc.want)
		rig.WantNoText(t, fmt.Sprint(err), "unreachable", "must look like")
	}
}

func TestASentinelFailoverKeepsWhatWasReplicated(t *testing.T) {
	t.Parallel()
	master := redistest.New(t)
	replica, sentinel := master.NewReplica().Client(), master.NewSentinel()
	a := newAPI(t, redisstore.New(connect(t, sentinel.URL()+"?master_name=main")), "")
	first := a.ask("POST /cron/job", "k")
	watcher := redis.NewSentinelClient(&redis.Options{Addr: sentinel.Addr})
	defer func() { _ = watcher.Close() }()
	rig.Eventually(t, "the replica has the run, and the Sentinel knows the replica", func() bool {
		known := watcher.Replicas(t.Context(), "main").Val()
		return len(known) == 1 && known[0]["master-link-status"] == "ok" && replica.Exists(t.Context(), "cron:v1:{job}:keys").Val() == 1
	})
	master.Kill()
	rig.Eventually(t, "jobs run again", func() bool { return strings.Contains(a.ask("POST /cron/job", "after"), "Success") })
	if again := a.ask("POST /cron/job", "k"); again != first || !strings.Contains(first, "Success") {
		t.Errorf("got %s and then %s", first, again)
	}
}
