package e2e

import (
	"errors"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestEveryCommandInTheRunbookWorks(t *testing.T) {
	c := newCluster(t)
	operator := c.issuer.AddMachine(machinetest.Machine{})
	api := c.start("serve", "INVOICES=1", "CRON_MACHINES="+c.machine.ID, "CRON_OPERATORS="+operator.ID)
	job := api.url() + "/cron/invoices"
	page, err := os.ReadFile(root + "/docs/runbook.md")
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	if err := errors.Join(os.Symlink(built(t, testApp), dir+"/machinectl"), os.Symlink(api.log, dir+"/api.log")); err != nil {
		t.Fatal(err)
	}
	go request(t.Context(), http.MethodPost, job, c.token, "") // the run to stop
	id := api.await(`job started job=invoices run=(\S+)`)[0]
	go func() { // like a scheduler, but quicker to find a rerun
		for ; t.Context().Err() == nil; time.Sleep(100 * time.Millisecond) {
			request(t.Context(), http.MethodPost, job+"/due", c.token, "")
		}
	}()
	c.env = append(c.env, "APP_URL="+api.url(), "CLERK_MACHINE_SECRET_KEY="+operator.SecretKey, "PATH="+dir+":"+os.Getenv("PATH"))

	var out string
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		write(t, dir+"/task", strings.ReplaceAll(block[1], "run_…", id))
		out += startBinary(t, rig.Need(t, "sh"), dir, "-e task", c.env...).exit(0)
		if strings.Contains(block[1], "cancel") {
			api.await("an operator cancelled the run")
			c.openGate()
		}
	}
	rig.WantText(t, out, "invoices is paused", "Queued 7 ticks", "2026-01-11 00:30:00 CET", "2026-01-17 00:30:00 CET  attempt 1  succeeded", "IN Europe/Berlin", "job started job=invoices run="+id)
	if keys := c.redis.Client().Keys(t.Context(), "*{invoices}:runs").Val(); len(keys) > 0 {
		t.Errorf("the last task left %v", keys)
	}
}
