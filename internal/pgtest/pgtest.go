// Package pgtest starts real PostgreSQL and PgBouncer servers for a test.
//
// Each test gets a server of its own, which it may stop or reconfigure. That is
// cheap because initdb runs only once for a test binary: see template.go.
package pgtest

import (
	"database/sql"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib" // the driver "pgx"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// Server is a PostgreSQL on a free loopback port. Its data survives Stop and Start.
type Server struct {
	t    testing.TB
	bin  string
	dir  string
	port string
	args []string
	cmd  *exec.Cmd
}

// New starts a Server, with more arguments for postgres, until the test ends. It trusts every role.
func New(t testing.TB, args ...string) *Server {
	t.Helper()
	s := &Server{t: t, bin: findBinaries(t), dir: ownFolder(t), port: rig.FreePort(t), args: args}
	if err := s.copyTemplate(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Stop)
	s.Start()
	return s
}

// NewStandby starts a Server that streams from s.
func (s *Server) NewStandby() *Server {
	s.t.Helper()
	standby := &Server{t: s.t, bin: s.bin, dir: ownFolder(s.t), port: rig.FreePort(s.t), args: s.args}
	standby.run("pg_basebackup", "-D", "data", "-d", s.URL(), "-R", "-c", "fast", "--no-sync")
	s.t.Cleanup(standby.Stop)
	standby.Start()
	return standby
}

// Promote makes a standby a primary, and waits for that.
func (s *Server) Promote() { s.run("pg_ctl", "promote", "-w", "-D", "data") }

// SwitchTo stops s cleanly, promotes its standby, and starts s again as that one's standby.
func (s *Server) SwitchTo(standby *Server) {
	s.t.Helper()
	end(s.cmd, syscall.SIGINT)
	standby.Promote()
	follow := "primary_conninfo = '" + standby.URL() + "'\n"
	err := errors.Join(os.WriteFile(s.dir+"/data/standby.signal", nil, 0o644), os.WriteFile(s.dir+"/data/postgresql.auto.conf", []byte(follow), 0o644))
	if err != nil {
		s.t.Fatal(err)
	}
	s.Start()
}

func (s *Server) run(program string, args ...string) {
	s.t.Helper()
	if out, err := s.command(s.bin+"/"+program, args...).CombinedOutput(); err != nil {
		s.t.Fatalf("%v\n%s", err, out)
	}
}

func findBinaries(t testing.TB) string {
	t.Helper()
	if debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(debian) > 0 {
		return filepath.Dir(debian[len(debian)-1])
	}
	return filepath.Dir(rig.Need(t, "initdb"))
}

// ownFolder returns a temporary folder that the servers' user may write to.
func ownFolder(t testing.TB) string {
	t.Helper()
	dir := t.TempDir()
	if err := errors.Join(os.Chmod(filepath.Dir(dir), 0o711), serverUser(t).own(dir)); err != nil {
		t.Fatal(err)
	}
	return dir
}

func (s *Server) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir = s.dir
	serverUser(s.t).runAs(cmd)
	return cmd
}

func urlOf(role, addr string) string {
	return "postgres://" + role + "@" + addr + "/postgres?sslmode=disable"
}

// URLAt is that of the superuser at an address, or at several with commas between.
func URLAt(addr string) string { return urlOf("postgres", addr) }

// Addr is where s listens.
func (s *Server) Addr() string { return "127.0.0.1:" + s.port }

// URL is that of the superuser. More options may follow, each after a &.
func (s *Server) URL() string { return s.URLFor("postgres") }

// URLFor is URL for a role, which may have a password after a colon.
func (s *Server) URLFor(role string) string { return urlOf(role, s.Addr()) }

// Open returns a pool of that driver, until the test ends.
func Open(t testing.TB, driver, url string) *sql.DB {
	t.Helper()
	db, err := sql.Open(driver, url)
	if err != nil {
		t.Fatal(err)
	}
	db.SetMaxIdleConns(8)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

// DB returns a new pool for the superuser.
func (s *Server) DB() *sql.DB { return Open(s.t, "pgx", s.URL()) }

func (s *Server) start(cmd *exec.Cmd, url string) {
	s.t.Helper()
	if err := cmd.Start(); err != nil {
		s.t.Fatal(err)
	}
	db := Open(s.t, "pgx", url)
	defer db.Close()
	rig.Eventually(s.t, filepath.Base(cmd.Path)+" starts", func() bool { return db.Ping() == nil })
}

// Start starts a stopped Server and waits until it answers.
func (s *Server) Start() {
	s.t.Helper()
	s.cmd = s.command(s.bin+"/postgres", append([]string{"-D", "data", "-h", "127.0.0.1", "-p", s.port, "-k", ""}, s.args...)...)
	s.start(s.cmd, s.URL())
}

// Stop ends the Server as a crash would, with no checkpoint, and waits for it.
func (s *Server) Stop() {
	if s.cmd != nil {
		end(s.cmd, syscall.SIGQUIT)
	}
	s.cmd = nil
}

func end(cmd *exec.Cmd, signal os.Signal) {
	if cmd.Process != nil {
		_ = cmd.Process.Signal(signal) // it may have ended
		_ = cmd.Wait()
	}
}

// NewBouncer starts a PgBouncer in transaction mode in front of s, and returns its URL.
// It demands the password HUSH.
func (s *Server) NewBouncer() string {
	s.t.Helper()
	program, port := rig.Need(s.t, "pgbouncer"), rig.FreePort(s.t)
	config := "[databases]\npostgres = host=127.0.0.1 user=postgres port=" + s.port + "\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = " + port +
		"\nunix_socket_dir =\nauth_type = scram-sha-256\nauth_file = users\npool_mode = transaction\ndefault_pool_size = 4\nserver_round_robin = 1\nignore_startup_parameters = extra_float_digits\n"
	url := urlOf("postgres:HUSH", "127.0.0.1:"+port)
	err := errors.Join(os.WriteFile(s.dir+"/pgbouncer.ini", []byte(config), 0o644), os.WriteFile(s.dir+"/users", []byte(`"postgres" "HUSH"`+"\n"), 0o644))
	if err != nil {
		s.t.Fatal(err)
	}
	cmd := s.command(program, "pgbouncer.ini")
	s.t.Cleanup(func() { end(cmd, os.Kill) })
	s.start(cmd, url)
	return url
}

// DayOfKeys returns statements that give every job in a store's tables that many runs'
// keys and a full history, spread over the last day. They suit SQLite too.
func DayOfKeys(prefix string, runs int) string {
	return strings.NewReplacer("cron_", prefix+"cron_", "{runs}", strconv.Itoa(runs), "{now}", strconv.FormatInt(time.Now().UnixMilli(), 10)).Replace(`
		CREATE TABLE cron_numbers AS
			WITH RECURSIVE up (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up WHERE n < {runs}) SELECT CAST(n AS bigint) AS n FROM up;
		DELETE FROM cron_runs;
		DELETE FROM cron_keys;
		INSERT INTO cron_runs SELECT job, n, 'run_' || n,
			'{"runId":"run_' || n || '","job":"' || job || '","attempt":1,"machineId":"mch_2aaaaaaaaaaaaaaaaaaaaaaaaaa","startedAt":"2026-01-01T00:00:00.123456789Z","durationMs":1,"outcome":"succeeded"}', 'null'
			FROM cron_numbers, cron_jobs WHERE n > {runs} - 100 ORDER BY n;
		INSERT INTO cron_keys SELECT job, 'key:' || (n * 2654435761 % 4294967296) || 'e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991', n,
			(SELECT record FROM cron_runs LIMIT 1), {now} + n * 86400000 / {runs}
			FROM cron_numbers, cron_jobs ORDER BY n;
		INSERT INTO cron_keys SELECT job, 'began:run_' || n, NULL, '', {now} + n * 86400000 / {runs}
			FROM cron_numbers, cron_jobs WHERE n <= {runs} / 24 ORDER BY n;
		UPDATE cron_jobs SET last_run = {runs}, last_key = {runs};
		DROP TABLE cron_numbers;
		ANALYZE`)
}
