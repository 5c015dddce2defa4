package runs_test

import (
	"encoding/json"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ginmachineauth/gin-machine-auth/exampleapp/internal/redistest"
	"github.com/ginmachineauth/gin-machine-auth/exampleapp/internal/runs"
)

// The sample is frozen: what a release has stored must open in every later one.
func TestFormatVersion1StillOpens(t *testing.T) {
	server := redistest.New(t)
	client := redis.NewClient(&redis.Options{Addr: server.Addr})
	defer func() { _ = client.Close() }()
	data, err := os.ReadFile("testdata/redis-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	var commands [][]any
	if err := json.Unmarshal(data, &commands); err != nil {
		t.Fatal(err)
	}
	for _, command := range commands {
		if err := client.Do(t.Context(), command...).Err(); err != nil {
			t.Fatal(err)
		}
	}

	s := openRedis(t, server.URL(), runs.DefaultLimits)
	s.history("run_C:running run_B:abandoned run_A:succeeded")
	s.begin(a, "report@2026-01-01T00:00:00Z", "run_A")
	s.begin(a, "", "busy")
	want := runs.Run{
		ID: "run_A", Job: "job", MachineID: "mch_a", StartedAt: time.Date(2026, 1, 1, 0, 0, 0, 5e8, time.UTC),
		DurationMs: 12, Outcome: runs.Succeeded, Result: json.RawMessage(`{"runs":1}`),
	}
	if recent, _ := s.Recent(t.Context(), "job"); !reflect.DeepEqual(recent[2], want) {
		t.Errorf("got %+v", recent[2])
	}
	s.finish(newRun("run_C"), "new", runs.Succeeded)
	s.history("run_C:succeeded run_B:abandoned run_A:succeeded")

	for _, key := range client.Keys(t.Context(), "*").Val() {
		ttl := client.TTL(t.Context(), key).Val()
		if !strings.HasPrefix(key, "cron:v1:{job}:") || (!strings.HasSuffix(key, ":runs") && (ttl < 23*time.Hour || ttl > 24*time.Hour)) {
			t.Errorf("the key %s lives for %s", key, ttl)
		}
	}
}

func TestABadRedisURLFailsWithoutShowingItsPassword(t *testing.T) {
	server := redistest.New(t, "--requirepass", "right")
	for _, url := range []string{
		"redis://:HUSH%zz@" + server.Addr, "redis://:HUSH@" + server.Addr, server.URL(), "redis://:right@" + server.Addr + "/99", server.Addr,
	} {
		if _, err := runs.NewRedis(t.Context(), url, limits); err == nil || strings.Contains(err.Error(), "HUSH") {
			t.Errorf("%s: got %v", url, err)
		}
	}
	openRedis(t, "redis://:right@"+server.Addr, limits).history("")
}
