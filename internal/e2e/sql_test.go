package e2e

import (
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// billing is a cluster whose SQL store is in the database of the job "bill".
type billing struct {
	*cluster
	period int64 // the seconds between the job's ticks
}

// newBilling adds the job. Unlike a real job's table, this one has no unique key,
// so that a tick which commits twice leaves two rows for the test to find.
func newBilling(c *cluster) billing {
	c.env = append(c.env, "BILLS="+c.sqlDriver+" "+c.sqlSource)
	if _, err := c.db.Exec(`CREATE TABLE bills (tick bigint)`); err != nil {
		c.t.Fatal(err)
	}
	return billing{cluster: c, period: 2}
}

func (b billing) rows() (ticks []int64) {
	rows, err := b.db.Query(`SELECT tick FROM bills ORDER BY tick`)
	if err != nil {
		return nil
	}
	defer rows.Close()
	for rows.Next() {
		var tick int64
		_ = rows.Scan(&tick) // a zero would fail the test
		ticks = append(ticks, tick)
	}
	return ticks
}

// wantEachTickOnce waits for the job to catch up, and checks the rows since the tick of the fault.
func (b billing) wantEachTickOnce(victim *process) {
	first, _ := time.Parse(time.RFC3339, victim.await(`job started job=bill .*tick=(\S+)`)[0])
	now := time.Now().Unix()
	rig.Eventually(b.t, "the job catches up", func() bool { return slices.ContainsFunc(b.rows(), func(tick int64) bool { return tick > now }) })
	rows := b.rows()
	for i, tick := range rows {
		if tick != first.Unix()+b.period*int64(i) {
			b.t.Fatalf("since %d, the rows are %v", first.Unix(), rows)
		}
	}
}

// survive lets one replica meet the fault, and checks that a second one bills each tick once.
// With blocksJob, the first replica's transaction must keep the second from running the job.
func (b billing) survive(fault string, blocksJob bool) {
	victim := b.start("serve -schedule", "FAULT="+fault)
	victim.await("at the fault")
	survivor := b.start("serve -schedule")
	if blocksJob {
		time.Sleep(22 * time.Second) // past the lease, and the wait for a late report
		rig.WantNoText(b.t, survivor.output(), "job started job=bill")
	} else {
		survivor.await("job succeeded job=bill")
	}
	if b.postgres != nil { // SQLite has one writer, so there a transaction blocks all jobs
		if got := b.trigger(survivor, "report", ""); got.Status != http.StatusOK {
			b.t.Errorf("another job got %+v", got)
		}
	}
	if strings.HasPrefix(fault, "freeze") {
		rig.Thaw(b.t, victim.cmd.Process)
		victim.await(`job (succeeded|did not succeed).* job=bill`)
	}
	b.wantEachTickOnce(victim)
	if strings.HasSuffix(fault, "committed") {
		rig.WantNoText(b.t, b.get(survivor, "/cron/bill/runs").Body+survivor.output(), "abandoned")
	}
}

func TestEveryTickHasOneRowThroughKillsAndFreezes(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	for _, tc := range []struct {
		fault                        string // what happens to the replica, and how far its job has come
		blocksPostgres, blocksSQLite bool
	}{
		{fault: "kill completed"},
		{fault: "kill committed"},
		{fault: "freeze started"},
		{fault: "freeze written", blocksSQLite: true},
		{fault: "freeze completed", blocksPostgres: true, blocksSQLite: true},
		{fault: "freeze committed"},
	} {
		t.Run("PostgreSQL, "+tc.fault, func(t *testing.T) { newBilling(newPostgresCluster(t)).survive(tc.fault, tc.blocksPostgres) })
		t.Run("SQLite, "+tc.fault, func(t *testing.T) { newBilling(newSQLiteCluster(t)).survive(tc.fault, tc.blocksSQLite) })
	}
}

func TestEveryTickHasOneRowThroughARestartOfPostgres(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	for _, place := range []string{"completed", "committed"} {
		t.Run(place, func(t *testing.T) {
			b := newBilling(newPostgresCluster(t))
			api := b.start("serve -schedule", "FAULT=wait "+place)
			api.await("at the fault")
			b.postgres.Stop()
			b.openGate()
			if got := b.trigger(api, "report", ""); got.Status != http.StatusServiceUnavailable {
				t.Errorf("got %+v", got)
			}
			b.postgres.Start()
			b.wantEachTickOnce(api)
		})
	}
}

func TestOneHostOnSQLiteNeedsNoServerAndLosesNoTickInARestart(t *testing.T) {
	b := newBilling(newSQLiteCluster(t))
	b.period = 1
	b.env = append(b.env, "BILL_SCHEDULE=@every 1s")
	first := b.start("serve -schedule")
	first.await("job succeeded job=bill")
	first.signal(syscall.SIGTERM)
	rig.WantNoText(t, first.exit(0), "not safe", "memory store")
	time.Sleep(2 * time.Second) // two ticks pass with no process
	b.start("serve -schedule")
	b.wantEachTickOnce(first)
}

// codeBlockWith returns the first code block in the manual that holds text.
func codeBlockWith(t *testing.T, text string) string {
	t.Helper()
	pages, _ := filepath.Glob(root + "/docs/*.md")
	nested, _ := filepath.Glob(root + "/docs/*/*.md")
	for _, path := range append(pages, nested...) {
		page, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, block := range regexp.MustCompile("(?s)```\\w*\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
			if strings.Contains(block[1], text) {
				return block[1]
			}
		}
	}
	t.Fatalf("no code block in the manual holds %q", text)
	return ""
}

func TestTheOneHostSetUpInTheDocsCanBeSteeredAndABareStartRunsNothing(t *testing.T) {
	c := newStorelessCluster(t)
	dir, port := t.TempDir(), rig.FreePort(t)
	settings := codeBlockWith(t, "\nCRON_STORE_URL=sqlite:cron.db\nAPP_URL=http://127.0.0.1:3000\n")
	fill := strings.NewReplacer("CLERK_PUBLISHABLE_KEY=pk_live_…", c.env[0]+"\n"+c.env[1], "ak_…", c.machine.SecretKey, "mch_…", c.machine.ID, "3000", port)
	write(t, dir+"/.env", fill.Replace(settings))
	app := func(args string) *process {
		return startBinary(t, built(t, testApp), dir, args, "ADDR=127.0.0.1:"+port)
	}

	dev := app("")
	dev.await(`(?s)real set-up.*command serve.*no scheduled job`)
	dev.signal(os.Interrupt)
	rig.WantNoText(t, dev.exit(0), "job started")

	app("serve -schedule").url()
	rig.WantText(t, app("pause report").exit(0)+app("status").exit(0), "is paused", "by "+c.machine.ID)
	rig.WantNoText(t, app("runs report").exit(0), "run_")
}

func TestDevRunsNoJobAtStartWithAStoreOrAClerkSetting(t *testing.T) {
	t.Parallel()
	for _, setting := range []string{"CRON_STORE_URL=sqlite:cron.db", "CLERK_MACHINE_SECRET_KEY=ak_real"} {
		t.Run(setting, func(t *testing.T) {
			t.Parallel()
			dev := start(t, "dev", setting, "GATED_SCHEDULE=@every 1s")
			dev.await(`(?s)real set-up.*job started job=gated`)
			rig.WantNoText(t, dev.output(), "job started job=report")
		})
	}
}

func TestEveryTickHasOneRowThroughASwitchoverAndBack(t *testing.T) {
	rig.Slow(t)
	c := newStorelessCluster(t)
	primary := pgtest.New(t, "-F")
	standby := primary.NewStandby()
	name := rig.NewRelay(t, primary.Addr()) // stands for a DNS name, which follows a switchover late
	c.useSQL(pgtest.URLAt(name.Addr), "pgx", pgtest.URLAt(primary.Addr()+","+standby.Addr())+"&target_session_attrs=read-write")
	b := newBilling(c)
	first := b.start("serve -schedule", "FAULT=wait committed")
	first.await("at the fault")
	b.start("serve -schedule")
	for range 2 {
		primary.SwitchTo(standby)
		primary, standby = standby, primary
		b.openGate()
		time.Sleep(3 * time.Second) // the name still leads to the old primary
		name.LeadTo(primary.Addr())
		b.wantEachTickOnce(first)
	}
}

// Package storeurl tests each kind of mistake. This shows what the whole process prints.
func TestAMistakeInTheStoresURLStopsTheStartButAnOutageDoesNotAndNeitherShowsThePassword(t *testing.T) {
	c := newStorelessCluster(t)
	server := pgtest.New(t, "-F")
	out := c.start("serve", "CRON_STORE_URL="+server.URLFor("nobody:HUSH")).exit(1)
	rig.WantText(t, out, "CRON_STORE_URL", "refused the URL")
	rig.WantNoText(t, out, "HUSH")

	down := "postgres://a:HUSH@127.0.0.1:" + rig.FreePort(t) + "/db"
	noSocket := "postgres://a:HUSH%40@" + url.PathEscape(t.TempDir()) + "/my%40db"
	for _, address := range []string{down, noSocket} {
		outage := c.start("serve", "CRON_STORE_URL="+address)
		rig.WantNoText(t, c.trigger(outage, "report", "").Body+outage.output(), "HUSH", "Success")
	}
}

func TestJobsRunThroughPgBouncerAndAnOutageBehindItStopsNoStart(t *testing.T) {
	c := newStorelessCluster(t)
	server := pgtest.New(t, "-F")
	store := "CRON_STORE_URL=" + server.NewBouncer()
	api := c.start("serve", store, "CRON_STORE_PREFIX=app_")
	for range 10 { // more than PgBouncer has connections
		rig.WantText(t, c.trigger(api, "report", "").Body, "Success")
	}
	server.Stop()
	c.start("serve", store).url()
}

func TestTheSecondHostIsUsedWhenTheFirstIsSilent(t *testing.T) {
	rig.Slow(t)
	c := newStorelessCluster(t)
	server := pgtest.New(t, "-F")
	silent := rig.NewRelay(t, server.Addr())
	api := c.start("serve", "CRON_STORE_URL="+pgtest.URLAt(silent.Addr+","+server.Addr()))
	rig.WantText(t, c.trigger(api, "report", "").Body, "Success")
	silent.SetStalled(true)
	for _, replica := range []*process{api, c.start("serve", "CRON_STORE_URL="+pgtest.URLAt(silent.Addr+","+server.Addr()))} {
		rig.Eventually(t, "a job runs", func() bool { return c.trigger(replica, "report", "").Status == http.StatusOK })
	}
}
