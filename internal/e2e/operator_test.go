package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// desk is an API with the job "invoices", and what its operator has at hand.
type desk struct {
	*cluster
	api      *process
	operator []string // the operator's variables
}

func newDesk(t *testing.T) desk {
	c := newCluster(t)
	operator := c.issuer.AddMachine(machinetest.Machine{})
	c.env = append(c.env, "INVOICES=1", "CRON_MACHINES="+c.machine.ID, "CRON_OPERATORS="+operator.ID)
	api := c.start("serve")
	c.env = append(c.env, "APP_URL="+api.url())
	return desk{c, api, append(slices.Clone(c.env), "CLERK_MACHINE_SECRET_KEY="+operator.SecretKey)}
}

func (d desk) ctl(args string, status int) string {
	d.t.Helper()
	return startBinary(d.t, built(d.t, machinectl), d.t.TempDir(), args, d.operator...).exit(status)
}

// keepAsking stands in for a scheduler, and is quicker to find a rerun.
func (d desk) keepAsking() {
	url := d.api.url() + "/cron/invoices/due"
	go func() {
		for ; d.t.Context().Err() == nil; time.Sleep(100 * time.Millisecond) {
			request(d.t.Context(), http.MethodPost, url, d.token, "")
		}
	}()
}

func TestEveryCommandInTheRunbookWorks(t *testing.T) {
	d := newDesk(t)
	page, err := os.ReadFile(root + "/docs/runbook.md")
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	if err := errors.Join(os.Symlink(built(t, machinectl), dir+"/machinectl"), os.Symlink(d.api.log, dir+"/api.log")); err != nil {
		t.Fatal(err)
	}
	go request(t.Context(), http.MethodPost, d.api.url()+"/cron/invoices", d.token, "") // the run to stop
	id := d.api.await(`job started job=invoices run=(\S+)`)[0]
	d.keepAsking()

	var out string
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		write(t, dir+"/task", strings.ReplaceAll(block[1], "run_…", id))
		out += startBinary(t, rig.Need(t, "sh"), dir, "-e task", append(d.operator, "PATH="+dir+":"+os.Getenv("PATH"))...).exit(0)
		if strings.Contains(block[1], "cancel") {
			d.api.await("an operator cancelled the run")
			d.openGate()
		}
	}
	rig.WantText(t, out, "invoices is paused", "Queued 7 ticks", "2026-01-11 00:30:00 CET", "2026-01-17 00:30:00 CET  attempt 1  succeeded", "IN Europe/Berlin", "job started job=invoices run="+id)
	if keys := d.redis.Client().Keys(t.Context(), "*{invoices}:runs").Val(); len(keys) > 0 {
		t.Errorf("the last task left %v", keys)
	}
}

func TestTheOperatorsCommandsFailAsTheJobDoesAndKeepItsTextFromTheTerminal(t *testing.T) {
	d := newDesk(t)
	d.keepAsking()
	const hostile = "\x1b[2J\u009b\u202e\r\n\t"
	write(t, d.gate, "broken"+hostile)
	out := d.ctl("rerun invoices 2026-03-29 -wait", 1) + d.ctl("status", 1) + d.ctl("runs invoices", 0) + d.ctl("trigger invoices", 1)
	rig.WantText(t, out, "Queued 1 tick of invoices", "1 tick did not succeed", "invoices is failing", `broken\x1b[2J\u009b\u202e\r\n\t`)
	if !regexp.MustCompile(`run_\w+ +failed +2026-03-29 00:30:00 CET \(\d+ days ago\)`).MatchString(out) {
		t.Errorf("got %s", out)
	}

	asJSON := d.ctl("runs -json invoices", 0)
	var runs struct{ Runs []struct{ Reason string } }
	if err := json.Unmarshal([]byte(asJSON), &runs); err != nil || runs.Runs[0].Reason != "broken"+hostile {
		t.Errorf("got %v from %s", err, asJSON)
	}
	write(t, d.gate, "result:"+hostile)
	out += asJSON + d.ctl("trigger invoices -key invoices@2026-03-29", 0) + d.ctl("status -json", 1)
	rig.WantText(t, out, "names none", `"state": "failing"`)
	rig.WantNoText(t, out, "\x1b", "\u009b", "\u202e", "\r", "\t")
}

func TestTheCommandsTellAnOperatorWhatIsGoingOn(t *testing.T) {
	d := newDesk(t)
	rig.WantText(t, d.ctl("rerun invoices 2026-01-01 2026-01-20 -dry-run", 0), "would queue 20 ticks", "2026-01-15 00:30:00 CET")
	rig.WantText(t, d.ctl("rerun invoices 2999-01-01 -dry-run", 1), "future")
	rig.WantNoText(t, d.ctl("status", 0), "rerun")

	d.ctl("rerun invoices 2026-01-11 00:30:00 CET (1 day ago) 2026-01-13 00:30:00 CET", 0)
	d.keepAsking()
	id := d.api.await(`job started job=invoices run=(\S+)`)[0]
	rig.WantText(t, d.ctl("pause invoices", 0), id+" is still going")
	table := d.ctl("status", 0)
	rig.WantText(t, table, "running as "+id, "3 reruns queued")
	rig.WantNoText(t, table, "owes")
	rig.WantText(t, d.ctl("status invoices", 0), id+", attempt 1, running", "2026-01-11 00:30:00 CET to 2026-01-13 00:30:00 CET, 3 ticks") // a tick is queued until it succeeds
	rig.WantText(t, d.ctl("status invoices -json", 0), `"runningRunId": "`+id, `"lateMs": 0`)
	rig.WantText(t, d.ctl("withdraw invoices", 0), "Withdrew 2 reruns", id)
	rig.WantText(t, d.ctl("status invoices", 0), "0 missed and 0 failed")
}

func TestTheCommandsShowAFailureItsRetryAndWhatASkipDrops(t *testing.T) {
	d := newDesk(t)
	d.api.kill()
	d.api = d.start("serve", "GATED_SCHEDULE=@every 1s")
	d.operator = append(d.operator, "APP_URL="+d.api.url())
	write(t, d.gate, "the bank is closed")
	d.runDue(d.api)
	rig.WantText(t, d.ctl("status", 1), "the bank is closed", "retry in", "'status gated'")
	rig.WantText(t, d.ctl("status gated", 1), "Last failure", "the bank is closed", "Next retry")

	d.ctl("resume gated", 0)
	rig.WantText(t, d.ctl("status gated", 1), "0 missed")
	first := strings.Replace(d.api.await(`job started job=gated .*tick=(\S+)Z`)[0], "T", " ", 1) + " UTC"
	rig.WantText(t, d.ctl("resume gated -skip", 0), "These were dropped:\n  "+first)
	rig.WantText(t, d.ctl("status gated", 1), first, "skipped by an operator")
}

func TestAWaitFailsForARerunThatWasWithdrawn(t *testing.T) {
	d := newDesk(t)
	waiter := startBinary(t, built(t, machinectl), t.TempDir(), "rerun invoices 2026-01-11 -wait", d.operator...)
	waiter.await("Queued")
	d.ctl("withdraw invoices", 0)
	rig.WantText(t, waiter.exit(1), "1 tick did not succeed: an operator has dropped")
}

func TestStatusNamesTheSchedulerOfAJobThatNobodyAsksFor(t *testing.T) {
	d := newDesk(t)
	d.redis.Do("DEL", "cron:v1:{invoices}:ledger")
	d.redis.Do("SET", "cron:v1:{invoices}:ticks", `{"version":1,"mark":"2026-01-01T00:00:00Z","source":{"schedule":"CRON_TZ=Europe/Berlin 30 0 * * *"}}`)
	rig.WantText(t, d.ctl("status", 1), "invoices is late", "check that a scheduler")
}

func TestACommandFailsIfItsOutputIsLost(t *testing.T) {
	d := newDesk(t)
	if _, err := os.Stat("/dev/full"); err != nil {
		rig.Skip(t, "this test needs /dev/full")
	}
	dir := t.TempDir()
	for _, args := range []string{"status", "status -json", "runs invoices", "token", "ddl", "next @daily", "pause invoices", "help", "status -h"} {
		write(t, dir+"/task", built(t, machinectl)+" "+args+" >/dev/full")
		rig.WantText(t, startBinary(t, rig.Need(t, "sh"), dir, "task", d.operator...).exit(1), "could not be written")
	}
}

func TestAnErrorNamesTheNextStep(t *testing.T) {
	d := newDesk(t)
	for _, args := range []string{"pause invoices", "resume invoices", "cancel invoices", "withdraw invoices", "rerun invoices 2026-01-11"} {
		rig.WantText(t, d.start(args).exit(1), "403", "CRON_OPERATORS", d.machine.ID)
	}
	rig.WantText(t, d.ctl("pause typo", 1), "no such job", "status lists the jobs")
	rig.WantText(t, d.ctl("rerun invoices 2999-01-01", 1), "future")
	rig.WantText(t, d.ctl("rerun invoices yesterday", 2), "2027-01-18")
	d.api.kill()
	rig.WantText(t, d.ctl("status", 1), "Check APP_URL")
}

func TestEachCommandHasHelpWithAnExample(t *testing.T) {
	t.Parallel()
	overview := start(t, "help").exit(0)
	commands := regexp.MustCompile(`(?m)^  (\w+) `).FindAllStringSubmatch(overview, -1)
	if len(commands) != 16 {
		t.Errorf("got %s", overview)
	}
	for _, command := range commands {
		rig.WantText(t, start(t, command[1]+" -h").exit(0), "Usage:", "Example:\n  "+filepath.Base(built(t, testApp))+" "+command[1])
	}
	rig.WantText(t, start(t, "trigger invoices -h").exit(0)+start(t, "rerun invoices 2027-01-01 --help").exit(0), "trigger JOB", "rerun JOB FROM")
	ctl := func(args string, status int) string {
		return startBinary(t, built(t, machinectl), t.TempDir(), args).exit(status)
	}
	rig.WantNoText(t, ctl("", 2)+ctl("serve", 2)+ctl("bogus -h", 2)+ctl("token -ak_HUSH", 2), "  serve", "HUSH")
	rig.WantText(t, ctl("next TZ=Asia/Tokyo 0 0 12 ? * 2", 0), "Tue 20", "12:00:00 JST", "03:00:00 UTC", "Quartz")
	rig.WantText(t, ctl("next 0 9, 17 * * *", 1), "comma")
	rig.WantText(t, ctl("ddl", 0), "CREATE TABLE IF NOT EXISTS cron_jobs")
}

func TestTheLineThatDevPrintsMakesTheCommandsWork(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	write(t, dir+"/.env", "CLERK_API_URL=http://127.0.0.1:"+rig.FreePort(t)+"\nCLERK_MACHINE_SECRET_KEY=ak_real\nCRON_MACHINES=mch_real\n")
	app := built(t, testApp)
	line := startBinary(t, app, dir, "dev").await(`(?m)^  (export .*)\n`)[0]
	write(t, dir+"/pasted", line+"\n"+app+" pause gated\n"+app+" status\n")
	rig.WantText(t, startBinary(t, rig.Need(t, "sh"), dir, "-e pasted").exit(0), "by mch_localOperator")
}

func TestAReleasedReplicaErasesNoPauseAndAReleasedSchedulerRunsReruns(t *testing.T) {
	rig.Slow(t)
	d := newDesk(t)
	d.openGate()
	const every = "GATED_SCHEDULE=@every 1s"
	d.api.kill()
	d.api = d.start("serve", every)
	d.operator = append(d.operator, "APP_URL="+d.api.url())
	d.ctl("pause gated", 0)
	d.ctl("rerun gated 2026-01-01T00:00:00Z", 0)

	old := d.serveWithCursors(every)
	d.runDue(old)
	old.kill()
	rig.WantText(t, d.get(d.api, "/cron").Body, `"state":"paused"`, `"rerunTicks":1`)

	d.ctl("resume gated", 0)
	scheduler := startBinary(t, built(t, cursorApp), t.TempDir(), "schedule", append(d.env, "APP_URL="+d.api.url())...)
	scheduler.await("tick succeeded key=gated@2026-01-01T00:00:00Z")
	d.ctl("pause gated", 0)
	time.Sleep(2 * time.Second)
	rig.WantNoText(t, scheduler.output(), "ERROR", "cannot be used")
}

func TestTrustedProxiesDecideWhoseAddressCounts(t *testing.T) {
	// Junk from one client must leave half of the allowance to others, and junk from many behind one proxy a quarter.
	c := newStorelessCluster(t)
	checked := map[string]int{}
	for _, proxies := range []string{"none", "127.0.0.1, 10.0.0.0/8"} {
		url := c.start("serve", "TRUSTED_PROXIES="+proxies).url() + "/whoami"
		for i := range 60 {
			req, _ := http.NewRequest(http.MethodGet, url, nil)
			req.Header = http.Header{"Authorization": {fmt.Sprint("mt_junk", i)}, "X-Forwarded-For": {fmt.Sprint("192.0.2.", i)}}
			resp, err := http.DefaultClient.Do(req)
			if err != nil {
				t.Fatal(err)
			}
			resp.Body.Close()
			if resp.StatusCode != http.StatusUnauthorized {
				break
			}
			checked[proxies]++
		}
	}
	if checked["none"]+5 > checked["127.0.0.1, 10.0.0.0/8"] {
		t.Errorf("got %v", checked)
	}
}
