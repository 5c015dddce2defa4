package e2e

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestMetricsPassPromtoolAndReadTheSameOnEveryReplica(t *testing.T) {
	promtool, c := rig.Need(t, "promtool"), newCluster(t)
	serve := func() (*process, string) {
		p := c.start("serve", "OPS_ADDR=127.0.0.1:0")
		return p, p.await(`status page.* url=(\S+)\s`)[0]
	}
	first, ops := serve()
	write(t, c.gate, "broken")
	c.trigger(first, "gated", "")
	c.trigger(first, "report", "")
	metrics := fetch(ops + "/metrics")
	rig.WantText(t, metrics, `ginmachine_requests_total{code="ok"} 2`, "ginmachine_keys_age_seconds ", `machinecron_runs_total{cron_job="gated",outcome="failed"} 1`)
	check := exec.Command(promtool, "check", "metrics")
	check.Stdin = strings.NewReader(metrics)
	if out, err := check.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, out)
	}

	first.kill()
	_, ops = serve()
	stored := regexp.MustCompile(`(?m)^machinecron_.*`)
	if was, is := strings.Join(stored.FindAllString(metrics, -1), "\n"), strings.Join(stored.FindAllString(fetch(ops+"/metrics"), -1), "\n"); was != is {
		t.Errorf("got\n%s\nand then\n%s", was, is)
	}

	c.redis.Stop()
	rig.WantText(t, fetch(ops+"/metrics")+fetch(ops), "machinecron_store_up 0", "ginmachine_requests_total", "The store is down")
}
