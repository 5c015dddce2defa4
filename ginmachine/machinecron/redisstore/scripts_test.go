package redisstore_test

import (
	"encoding/json"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/redisstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/redistest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// restore loads a frozen sample: what a release has stored must open in every later one.
func restore(t *testing.T, sample string) *redistest.Server {
	t.Helper()
	server := redistest.New(t)
	data, _ := os.ReadFile("testdata/" + sample)
	var commands [][]any
	if err := json.Unmarshal(data, &commands); err != nil {
		t.Fatal(err)
	}
	for _, command := range commands {
		server.Do(command...)
	}
	return server
}

func TestFormatVersion1OpensWithoutALedger(t *testing.T) {
	t.Parallel()
	server := restore(t, "redis-v1.json")
	client := server.Client()
	a := newAPI(t, redisstore.New(client), "")
	rig.WantText(t, a.ask("GET /cron/job/runs", ""), `{"runs":[`+
		`{"runId":"run_C","job":"job","machineId":"mch_a","startedAt":"2026-01-01T00:02:00.5Z","durationMs":`, `,"outcome":"running"},`+
		`{"runId":"run_B","job":"job","machineId":"mch_a","startedAt":"2026-01-01T00:01:00.5Z","durationMs":0,"outcome":"abandoned"},`+
		`{"runId":"run_A","job":"job","machineId":"mch_a","startedAt":"2026-01-01T00:00:00.5Z","durationMs":12,"outcome":"succeeded"}]}`)
	rig.WantText(t, a.ask("GET /cron", ""), `"state":"failing"`, `"lastSuccess":"2026-01-01T00:00:00.512Z"`)
	rig.WantText(t, a.ask("POST /cron/job", "report@2026-01-01T00:00:00Z"), `"result":{"runs":1},"runId":"run_A"`)
	rig.WantText(t, a.ask("POST /cron/job", ""), "Conflict")

	server.Do("DEL", "cron:v1:{job}:lock")
	rig.WantText(t, a.ask("POST /cron/job", "new"), "Success")
	for _, key := range client.Keys(t.Context(), "*").Val() {
		name, _, _ := strings.Cut(strings.TrimPrefix(key, "cron:v1:{job}:"), ":")
		want := map[string]time.Duration{"runs": -1, "ledger": -1, "ticks": -1, "key": 24 * time.Hour, "keys": 24 * time.Hour, "began": time.Hour}[name]
		if ttl := client.TTL(t.Context(), key).Val(); want == 0 || ttl > want || ttl < want-time.Minute {
			t.Errorf("the key %s lives for %s", key, ttl)
		}
	}
}

func TestFormatVersion1OpensWithALedger(t *testing.T) {
	t.Parallel()
	a := newAPI(t, redisstore.New(restore(t, "redis-v1-ledger.json").Client()), "@daily")
	rig.WantText(t, a.ask("GET /cron", ""), `"lastSuccess":"2026-01-03T09:00:00Z"`, `"dueAt":"2026-01-02T00:00:11Z"`, `"missedTicks":4,"failedTicks":1`)
	rig.WantText(t, a.ask("POST /cron/job/due", ""), `"tick":"2026-01-02T00:00:00Z","attempt":2`)
	rig.WantText(t, a.ask("POST /cron/job/due", ""), `"tick":"2026-01-04T00:00:00Z","attempt":1`)
	if status, _ := a.Status(t.Context()); status[0].Runs["succeeded"] != 9 || status[0].RunTime < 5*time.Second {
		t.Errorf("got %+v", status)
	}
}

func TestFormatVersion1OpensWithAQueue(t *testing.T) {
	t.Parallel()
	a := newAPI(t, redisstore.New(restore(t, "redis-v1-ticks.json").Client()), "@daily")
	rig.WantText(t, a.ask("GET /cron", ""), `"rerunTicks":2`, `"paused":{"act":"pause","machineId":"mch_op","at":"2026-01-04T01:00:00Z"},"lastAct":{"act":"rerun"`)
	rig.WantText(t, a.ask("POST /cron/job/resume", ""), "Resumed")
	rig.WantText(t, a.ask("GET /cron", ""), `"state":"failing"`, `"lastSuccess":"2026-01-03T09:00:00Z"`, `"dueAt":"2025-11-01T00:00:00Z"`, `"missedTicks":4,"failedTicks":1`)
	for _, want := range []string{`01T02:30:00Z","attempt":2`, `02T02:30:00Z","attempt":1`, `04T00:00:00Z","attempt":1`, `06T00:00:00Z","attempt":1`} {
		rig.WantText(t, a.ask("POST /cron/job/due", ""), `"tick":"2026-01-`+want)
	}
}
