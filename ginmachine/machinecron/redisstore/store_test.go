package redisstore_test

import (
	"crypto/rand"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/storetest"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/redisstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/redistest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// runSuite gives each test a prefix of its own, on one server.
func runSuite(t *testing.T, url string) {
	client := connect(t, url)
	storetest.Run(t, storetest.Store{Open: func(_ *testing.T, limits store.Limits) store.Backend {
		return redisstore.NewBackend(client, rand.Text()+":", limits)
	}})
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

func TestAppsWithTheirOwnPrefixShareNothing(t *testing.T) {
	t.Parallel()
	client := redistest.New(t).Client()
	first := newAPI(t, redisstore.New(client, redisstore.WithPrefix("a:")), "").ask("POST /cron/job", "k")
	if second := newAPI(t, redisstore.New(client, redisstore.WithPrefix("b:")), "").ask("POST /cron/job", "k"); first == second || len(client.Keys(t.Context(), "[^ab]*").Val()) > 0 {
		t.Errorf("got %s twice, or a key without a prefix", first)
	}
}

func TestAStoreThatHasLostItsDataBeginsAgainAtTheNextTrigger(t *testing.T) {
	t.Parallel()
	server := redistest.New(t)
	a := newAPI(t, redisstore.New(server.Client()), "@every 1s", "other")
	server.Do("FLUSHALL")
	server.Do("SCRIPT", "FLUSH")
	rig.WantText(t, a.ask("GET /cron", ""), `"state":"ok"`)
	a.ask("POST /cron/job/due", "")
	time.Sleep(time.Second)
	rig.WantText(t, a.ask("POST /cron/job/due", ""), "Success")
}

func TestADeletedMirrorIsStoredAgainEvenIfNothingIsDue(t *testing.T) {
	t.Parallel()
	const key = "cron:v1:{job}:ledger"
	client := redistest.New(t).Client()
	a := newAPI(t, redisstore.New(client), "@yearly")
	rig.WantText(t, a.ask("POST /cron/job/due", ""), "No Content")
	before := client.GetDel(t.Context(), key).Val()

	rig.WantText(t, a.ask("POST /cron/job/due", ""), "No Content")
	if after := client.Get(t.Context(), key).Val(); after == "" || after != before {
		t.Errorf("the mirror was %q, and is now %q", before, after)
	}
}

func TestDamagedKeysFailOnlyTheirOwnJob(t *testing.T) {
	t.Parallel()
	server := redistest.New(t)
	for _, tc := range []struct{ command, key, value, cause string }{
		{command: "SET", key: "ticks", value: "{", cause: "its ledger is damaged"},
		{command: "SET", key: "ledger", value: `{"schedules":[null]}`, cause: "its ledger of cursors is damaged"},
		{command: "SET", key: "runs", value: "x", cause: "WRONGTYPE"},
		{command: "LPUSH", key: "runs", value: "x", cause: "a stored run is not in format"},
	} {
		a := newAPI(t, redisstore.New(server.Client()), "@daily", "other")
		server.Do(tc.command, "cron:v1:{job}:"+tc.key, tc.value)
		rig.WantText(t, a.ask("GET /cron", ""), `"other","schedule":"@daily","state":"ok"`, `"job","schedule":"@daily","state":"failing"`)
		rig.WantText(t, a.ask("POST /cron/other", ""), "Success")
		statuses, _ := a.Status(t.Context())
		rig.WantText(t, statuses[1].Problem, tc.cause)

		server.Do("DEL", "cron:v1:{job}:"+tc.key)
		rig.WantText(t, a.ask("POST /cron/job", ""), "Success")
		server.Do("FLUSHALL")
	}
}
