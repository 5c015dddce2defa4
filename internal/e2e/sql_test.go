package e2e

import (
	"database/sql"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	_ "modernc.org/sqlite"

	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// billing is a cluster whose store is in the database of the job "bill".
type billing struct {
	*cluster
	db *sql.DB
}

func newBilling(c *cluster, storeURL, driver, source string) billing {
	c.env = append(c.env, "CRON_STORE_URL="+storeURL, "BILLS="+driver+" "+source)
	b := billing{c, pgtest.Open(c.t, driver, source)}
	if _, err := b.db.Exec(`CREATE TABLE bills (tick bigint)`); err != nil { // with no unique index
		c.t.Fatal(err)
	}
	return b
}

func onPostgres(t *testing.T) (billing, *pgtest.Server) {
	c := newStorelessCluster(t)
	server := pgtest.New(t)
	return newBilling(c, server.URL(), "pgx", server.URL()), server
}

func onSQLite(t *testing.T) billing {
	c, file := newStorelessCluster(t), t.TempDir()+"/cron.db"
	return newBilling(c, "sqlite:"+file, "sqlite", "file:"+file+"?_pragma=busy_timeout(60000)&_pragma=journal_mode(WAL)&_txlock=immediate")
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
		if tick != first.Unix()+2*int64(i) {
			b.t.Fatalf("since %d, the rows are %v", first.Unix(), rows)
		}
	}
}

func (b billing) survive(fault string, holdsUp bool) {
	victim := b.start("serve -schedule", "FAULT="+fault)
	victim.await("at the fault")
	survivor := b.start("serve -schedule")
	if holdsUp {
		time.Sleep(22 * time.Second) // past the lease, and the wait for a late report
		rig.WantNoText(b.t, survivor.output(), "job started job=bill")
	} else {
		survivor.await("job succeeded job=bill")
	}
	if isPostgres := strings.Contains(survivor.output(), "store=postgres"); isPostgres {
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
	for _, fault := range []string{"kill completed", "kill committed", "freeze started", "freeze written", "freeze completed", "freeze committed"} {
		t.Run("PostgreSQL, "+fault, func(t *testing.T) {
			b, _ := onPostgres(t)
			b.survive(fault, fault == "freeze completed")
		})
		t.Run("SQLite, "+fault, func(t *testing.T) {
			onSQLite(t).survive(fault, fault == "freeze written" || fault == "freeze completed")
		})
	}
}

func TestEveryTickHasOneRowThroughARestartOfPostgres(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	for _, place := range []string{"completed", "committed"} {
		t.Run(place, func(t *testing.T) {
			b, server := onPostgres(t)
			api := b.start("serve -schedule", "FAULT=wait "+place)
			api.await("at the fault")
			server.Stop()
			b.openGate()
			if got := b.trigger(api, "report", ""); got.Status != http.StatusServiceUnavailable {
				t.Errorf("got %+v", got)
			}
			server.Start()
			b.wantEachTickOnce(api)
		})
	}
}

func TestOneHostOnSQLiteNeedsNoServerAndLosesNoTickInARestart(t *testing.T) {
	b := onSQLite(t)
	first := b.start("serve -schedule")
	first.await("job succeeded job=bill")
	first.signal(syscall.SIGTERM)
	rig.WantNoText(t, first.exit(0), "not safe", "memory store")
	time.Sleep(4 * time.Second)
	b.start("serve -schedule")
	b.wantEachTickOnce(first)
}

func TestTheOneHostSetUpInTheDocsCanBeSteeredAndABareStartRunsNothing(t *testing.T) {
	c := newStorelessCluster(t)
	page, err := os.ReadFile(root + "/docs/production.md")
	if err != nil {
		t.Fatal(err)
	}
	dir, port := t.TempDir(), rig.FreePort(t)
	settings := regexp.MustCompile("(?s)## One host.*?```\\w*\n(.*?)```").FindStringSubmatch(string(page))[1]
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
		dev := start(t, "dev", setting, "GATED_SCHEDULE=@every 2s")
		dev.await(`(?s)real set-up.*job started job=gated`)
		rig.WantNoText(t, dev.output(), "job started job=report")
	}
}

func TestEveryTickHasOneRowThroughASwitchoverAndBack(t *testing.T) {
	rig.Slow(t)
	c := newStorelessCluster(t)
	primary := pgtest.New(t)
	standby := primary.NewStandby()
	name := rig.NewRelay(t, primary.Addr()) // a host name, which lags behind
	b := newBilling(c, pgtest.URLAt(name.Addr), "pgx", pgtest.URLAt(primary.Addr()+","+standby.Addr())+"&target_session_attrs=read-write")
	first := b.start("serve -schedule", "FAULT=wait committed")
	first.await("at the fault")
	b.start("serve -schedule")
	for range 2 {
		primary.SwitchTo(standby)
		primary, standby = standby, primary
		b.openGate()
		time.Sleep(3 * time.Second)
		name.LeadTo(primary.Addr())
		b.wantEachTickOnce(first)
	}
}

func TestAReleasedReplicaAndANewOneShareTheTables(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	for name, open := range map[string]func(*testing.T) billing{
		"PostgreSQL": func(t *testing.T) billing {
			b, _ := onPostgres(t)
			return b
		},
		"SQLite": onSQLite,
	} {
		t.Run(name, func(t *testing.T) {
			b := open(t)
			startOld := func(env ...string) *process {
				return startBinary(t, built(t, sqlApp), t.TempDir(), "serve -schedule", append(env, b.env...)...)
			}
			victim := startOld("FAULT=kill committed")
			victim.await("at the fault")
			current := b.start("serve -schedule")
			b.wantEachTickOnce(victim)
			old := startOld()
			for i, pair := range [][2]*process{{old, current}, {current, old}} {
				ran, replayed := b.trigger(pair[0], "report", fmt.Sprint(i)), b.trigger(pair[1], "report", fmt.Sprint(i))
				if ran.Status != http.StatusOK || replayed.Body != ran.Body {
					t.Errorf("got %s and then %s", ran.Body, replayed.Body)
				}
			}
			time.Sleep(6 * time.Second) // side by side
			current.kill()
			b.wantEachTickOnce(victim)
		})
	}
}

func TestAMistakeInTheStoresURLStopsTheStartAndShowsNoPassword(t *testing.T) {
	c := newStorelessCluster(t)
	server := pgtest.New(t, "-F")
	host := strings.TrimPrefix(server.URL(), "postgres://postgres@")
	bouncer := server.NewBouncer()
	down := "postgres://a:HUSH@127.0.0.1:" + rig.FreePort(t) + "/db"
	for url, want := range map[string]string{
		server.URLFor("nobody:HUSH"):                           "refused the URL",
		"postgres://a:HUSH%zz@" + host:                         "percent-encoded",
		"postgres://a:1/HUSH@" + host:                          "percent-encoded",
		"postgres://a:1@HUSH@" + host:                          "percent-encoded",
		"postgres://a:1@HUSH/x@" + host:                        "percent-encoded",
		"postgres://a:1@HUSH?x=@" + host:                       "percent-encoded",
		"postgres://a:1/HUSH%40@" + host:                       "percent-encoded",
		"postgres://a:1?HUSH@" + host:                          "the URL",
		"postgres://a:1#HUSH@" + host:                          "the URL",
		server.URL() + "&password=HUSH&port=x":                 "percent-encoded",
		down + "?pgbouncer=true":                               "pgbouncer",
		down + "?schema=public":                                "search_path",
		down + "?pool_max_conns=10":                            "pool_max_conns",
		down + "?sslmode=verify-full&sslrootcert=/missing.pem": "/missing.pem",
		server.URL() + "&no_such_option=1":                     "no_such_option",
		bouncer + "&search_path=app":                           "search_path",
		strings.Replace(bouncer, "HUSH", "HUSHED", 1):          "authentication failed",
		strings.Replace(bouncer, "/postgres?", "/other?", 1):   "no such database",
		"mysql://a:HUSH@" + host:                               "must start with",
		"sqlite:" + t.TempDir() + "/missing/cron.db":           "folder",
	} {
		out := c.start("serve", "CRON_STORE_URL="+url).exit(1)
		rig.WantText(t, out, "CRON_STORE_URL", want)
		rig.WantNoText(t, out, "HUSH")
	}
	for _, address := range []string{down, "postgres://a:HUSH%40@" + url.PathEscape(t.TempDir()) + "/my%40db"} {
		outage := c.start("serve", "CRON_STORE_URL="+address)
		rig.WantNoText(t, c.trigger(outage, "report", "").Body+outage.output(), "HUSH", "Success")
	}

	bounced := c.start("serve", "CRON_STORE_URL="+bouncer, "CRON_STORE_PREFIX=app_")
	for range 10 {
		rig.WantText(t, c.trigger(bounced, "report", "").Body, "Success")
	}
	server.Stop()
	c.start("serve", "CRON_STORE_URL="+bouncer).url() // which is an outage, and no mistake
}

func TestAnAbsoluteSQLitePathMayHaveAnyNumberOfSlashes(t *testing.T) {
	c := newStorelessCluster(t)
	for _, scheme := range []string{"sqlite:", "sqlite://", "sqlite:///"} {
		file := t.TempDir() + "/cron.db"
		c.start("serve", "CRON_STORE_URL="+scheme+file).url()
		if _, err := os.Stat(file); err != nil {
			t.Error(err)
		}
	}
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
