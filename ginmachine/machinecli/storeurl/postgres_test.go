package storeurl_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/storeurl"
	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAPostgresURLThatCannotBeParsedIsRefusedAndNotQuoted(t *testing.T) {
	t.Parallel()
	down := "127.0.0.1:" + rig.FreePort(t) + "/db"
	check(t, []urlCase{
		{name: "a bad escape in the password", url: "postgres://a:HUSH%zz@" + down, want: refuses, says: "percent-encoded"},
		{name: "a slash in the password", url: "postgres://127.0.0.1:1/HUSH@" + down, want: refuses, says: "percent-encoded"},
		{name: "an @ in the password", url: "postgres://a:1@HUSH@" + down, want: refuses, says: "percent-encoded"},
		{name: "an @ and a slash in the password", url: "postgres://a:1@HUSH/x@" + down, want: refuses, says: "percent-encoded"},
		{name: "an @ and a ? in the password", url: "postgres://a:1@HUSH?x=@" + down, want: refuses, says: "percent-encoded"},
		{name: "a slash and an encoded @ in the password", url: "postgres://a:1/HUSH%40@" + down, want: refuses, says: "percent-encoded"},
		{name: "a port that is no number", url: "postgres://" + down + "?password=HUSH&port=x", want: refuses, says: "percent-encoded"},
		{name: "Prisma's pgbouncer", url: "postgres://a:HUSH@" + down + "?pgbouncer=true", want: refuses, says: "pgbouncer"},
		{name: "Prisma's schema", url: "postgres://a:HUSH@" + down + "?schema=public", want: refuses, says: "search_path"},
		{name: "an option of pgxpool", url: "postgres://a:HUSH@" + down + "?pool_max_conns=10", want: refuses, says: "pool_max_conns"},
		{name: "a missing file", url: "postgres://" + down + "?sslmode=verify-full&sslrootcert=" + t.TempDir() + "/ca.pem,HUSH", want: refuses, says: "sslrootcert, cannot be read"},
	})
}

func TestWhatPostgresRefusesStopsTheStartAndIsNotQuoted(t *testing.T) {
	t.Parallel()
	server := pgtest.New(t, "-F")
	at := "@" + server.Addr() + "/postgres"
	check(t, []urlCase{
		{name: "a right URL", url: server.URL(), want: works},
		{name: "a right URL that prefers TLS", url: "postgresql://postgres" + at, want: works},
		{name: "TLS on a server that has none", url: "postgres://postgres:HUSH" + at + "?sslmode=require", want: refuses, says: "no TLS"},
		{name: "ssl in place of sslmode", url: server.URL() + "&ssl=require", want: refuses, says: "ssl is a setting of the server"},
		{name: "a setting of the server", url: server.URL() + "&max_connections=10", want: refuses, says: "max_connections is a setting"},
		{name: "a schema that does not exist", url: server.URL() + "&search_path=HUSH", want: refuses, says: "search_path in CRON_STORE_URL"},
		{name: "a bad value", url: server.URL() + "&statement_timeout=HUSH", want: refuses, says: "option number 2"},
		{name: "a kind of login that the server lacks", url: server.URL() + "&require_auth=scram-sha-256", want: refuses, says: "kind of login"},
		{name: "an unknown user", url: server.URLFor("nobody:HUSH"), want: refuses, says: "authentication failed"},
		{name: "an encoded colon before the password", url: server.URLFor("postgres%3AHUSH"), want: refuses, says: "authentication failed"},
		{name: "an & in place of the ?", url: "postgres://postgres" + at + "&password=HUSH", want: refuses, says: "no such database"},
		{name: "a ; in place of an &", url: "postgres://" + at[1:] + "?user=postgres;password%3DHUSH", want: refuses, says: "authentication failed"},
		{name: "a ; and a second =", url: "postgres://" + at[1:] + "?user=postgres;password=HUSH", want: refuses},
		{name: "an & in the password", url: server.URL() + "&password=a&HUSH=HUSH", want: refuses, says: "option number 3"},
		{name: "a password among the server's arguments", url: server.URL() + "&options=HUSH", want: refuses, says: "one of the options"},
	})
}

func TestPgBouncersRefusalsAreToldFromItsOutages(t *testing.T) {
	t.Parallel()
	server := pgtest.New(t, "-F")
	bouncer := server.NewBouncer()
	t.Run("with its server up", func(t *testing.T) {
		check(t, []urlCase{
			{name: "a right URL", url: bouncer, want: works},
			{name: "search_path", url: bouncer + "&search_path=HUSH", want: refuses, says: "ALTER ROLE"},
			{name: "a wrong password", url: strings.Replace(bouncer, "HUSH", "HUSHED", 1), want: refuses, says: "authentication failed"},
			{name: "a wrong database", url: strings.Replace(bouncer, "/postgres?", "/HUSH?", 1), want: refuses, says: "no such database"},
		})
	})
	server.Stop()
	_, connections, err := storeurl.Open(t.Context(), bouncer, "")
	if err != nil {
		t.Fatalf("with its server down: %v", err)
	}
	connections.Close()
}

func TestASchemaThatIsSetOnTheRoleWorksThroughPgBouncer(t *testing.T) {
	t.Parallel()
	server := pgtest.New(t, "-F")
	db := server.DB()
	if _, err := db.Exec(`CREATE SCHEMA jobs; ALTER ROLE postgres SET search_path = jobs`); err != nil {
		t.Fatal(err)
	}
	got, output := start(t, server.NewBouncer())
	if _, err := db.Exec(`SELECT FROM jobs.cron_jobs`); got != works || err != nil {
		t.Errorf("the program %s, and reading its table gives %v:\n%s", got, err, output)
	}
}

func TestAnOutageOfPostgresDoesNotStopTheStartOrShowTheURL(t *testing.T) {
	t.Parallel()
	server := pgtest.New(t, "-F")
	if _, err := server.DB().Exec(`CREATE ROLE "HUSH" LOGIN CONNECTION LIMIT 0`); err != nil {
		t.Fatal(err)
	}
	down := "127.0.0.1:" + rig.FreePort(t)
	check(t, []urlCase{
		{name: "a server that is down", url: "postgres://a:HUSH@" + down + "/db?sslmode=require", want: waits, says: "refused"},
		{name: "with an encoded colon before the password", url: "postgres://a%3AHUSH@" + down + "/db", want: waits},
		{name: "with an & in place of the ?", url: "postgres://a@" + down + "/db&password=HUSH", want: waits},
		{name: "a socket that is missing", url: "postgres://a:HUSH%40@" + url.PathEscape(t.TempDir()+"/HUSH") + "/my%40db", want: waits, says: "cannot connect"},
		{name: "a server that has no TLS and is full", url: "postgres://HUSH@" + server.Addr() + "/postgres", want: waits, says: "SQLSTATE 53300"},
		{name: "no server that takes writes", url: server.URL() + "&default_transaction_read_only=on&target_session_attrs=read-write", want: waits, says: "read only"},
		{name: "one of two hosts is down", url: pgtest.URLAt(down + "," + server.Addr()), want: works},
	})
}
