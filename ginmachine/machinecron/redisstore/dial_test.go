package redisstore_test

import (
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/redisstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/redistest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// fillPool leaves the client with many idle connections, as traffic does.
func fillPool(t *testing.T, client redis.UniversalClient) {
	var wg sync.WaitGroup
	for range 15 {
		wg.Go(func() { client.BLPop(t.Context(), time.Second, "cron:v1:{job}:none") })
	}
	wg.Wait()
}

// wantRecovery freezes servers, and then asks for one run after another.
func wantRecovery(t *testing.T, client redis.UniversalClient, successor *redistest.Server, frozen ...*redistest.Server) {
	t.Helper()
	a := newAPI(t, redisstore.New(client), "")
	rig.WantText(t, a.ask("POST /cron/job", ""), "Success")
	fillPool(t, client)
	for _, server := range frozen {
		server.Freeze()
	}
	successor.AwaitInfo("role:master")
	promoted := time.Now()
	rig.Eventually(t, "jobs run again", func() bool { return strings.Contains(a.ask("POST /cron/job", ""), "Success") })
	t.Logf("jobs ran again %s after the promotion", time.Since(promoted).Round(100*time.Millisecond))
	if time.Since(promoted) > 10*time.Second {
		t.Error("that is too long")
	}
}

func TestJobsLeaveAFrozenClusterMaster(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	nodes := redistest.NewCluster(t, "--cluster-node-timeout", "2000")
	master := nodes[0] // it has the job's slot
	wantRecovery(t, connect(t, master.URL()+"?cluster=true"), master.NewClusterReplica(nodes), master)
}

func TestJobsLeaveAFrozenMasterAndItsSentinel(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	master := redistest.New(t)
	replica := master.NewReplica()
	sentinels := master.NewSentinels(3)
	// The client starts out with the one that freezes, and learns of the others from it.
	wantRecovery(t, connect(t, sentinels[0].URL()+"?master_name=main"), replica, master, sentinels[0])
}

func TestEachServerMayHaveACertificateOfItsOwnOrThatOfTheURL(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	// The URL says localhost, and the servers name each other as 127.0.0.1.
	for _, othersName := range []string{"127.0.0.1", "localhost", "stranger.test"} {
		sentinel := redistest.NewTLSGroup(t, "localhost", othersName)
		cluster := redistest.NewTLSCluster(t, "localhost", othersName)
		for _, url := range []string{"rediss://localhost:" + sentinel + "?master_name=main", "rediss://localhost:" + cluster + "?cluster=true"} {
			got := newAPI(t, redisstore.New(connect(t, url)), "").ask("POST /cron/job", "")
			if strings.Contains(got, "Success") != (othersName != "stranger.test") {
				t.Errorf("%s with certificates for %s: got %s", url, othersName, got)
			}
		}
	}
}

func TestAFarServerWithTLSIsUsedAgainSoonAfterAStall(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	relay := rig.NewRelay(t, redistest.NewTLS(t))
	a := newAPI(t, redisstore.New(connect(t, "rediss://"+relay.Addr)), "")
	relay.SetRoundTrip(260 * time.Millisecond)
	relay.SetStalled(true)
	rig.WantText(t, a.ask("POST /cron/job", ""), "Service Unavailable")
	relay.SetStalled(false)
	for try := 1; !strings.Contains(a.ask("POST /cron/job", ""), "Success"); try++ {
		if try == 4 {
			t.Fatal(a.log)
		}
	}
}
