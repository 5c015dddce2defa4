//go:build guides && unix

// Package guides tests each guide from top to bottom, as a reader would follow it.
// The tests build whole modules, so they have a build tag. Run them with scripts/guides-test.
package guides

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// postgresAddr is where a guide expects the reader's own PostgreSQL.
const postgresAddr = "127.0.0.1:5432"

var loopbackAddr = regexp.MustCompile(`127\.0\.0\.1:\d+`)

func TestEachGuideWorksFromTopToBottom(t *testing.T) {
	guides, err := filepath.Glob("*.md")
	if err != nil || len(guides) == 0 {
		t.Fatalf("found %d guides: %v", len(guides), err)
	}
	for _, guide := range guides {
		t.Run(strings.TrimSuffix(guide, ".md"), func(t *testing.T) {
			t.Parallel()
			markdown, err := os.ReadFile(guide)
			if err != nil {
				t.Fatal(err)
			}
			follow(t, string(markdown))
		})
	}
}

func follow(t *testing.T, markdown string) {
	for _, program := range []string{"curl", "sqlite3", "promtool"} {
		if strings.Contains(markdown, program+" ") {
			rig.Need(t, program)
		}
	}
	steps := readSteps(t, withOwnAddresses(t, markdown))
	if len(steps) == 0 {
		t.Fatal("the guide has no steps")
	}

	term := newTerminal(t)
	for _, s := range steps {
		start := time.Now()
		switch {
		case s.file != "":
			term.save(s.file, s.body)
		case s.output == "":
			term.run("set -e\n" + s.body + "set +e\n")
		default:
			if output := term.run(s.body); !matches(s.output, output) {
				t.Fatalf("%s: these commands:\n%s\nprinted:\n%s\nbut the guide promises:\n%s", s.heading, s.body, output, s.output)
			}
		}
		t.Logf("%s (%.1f s)", s.heading, time.Since(start).Seconds())
	}
	term.run("wait") // this returns only if the guide has stopped all that it started
}

// withOwnAddresses replaces each loopback address in a guide with a free one, and
// that of PostgreSQL with a new server's.
func withOwnAddresses(t *testing.T, markdown string) string {
	replacements := map[string]string{}
	if strings.Contains(markdown, postgresAddr) {
		replacements[postgresAddr] = startPostgres(t)
	}
	return loopbackAddr.ReplaceAllStringFunc(markdown, func(addr string) string {
		if replacements[addr] == "" {
			replacements[addr] = "127.0.0.1:" + rig.FreePort(t)
		}
		return replacements[addr]
	})
}

// startPostgres starts a server with an empty database named billing, and returns its address.
func startPostgres(t *testing.T) string {
	server := pgtest.New(t)
	db := server.DB()
	for _, statement := range []string{"CREATE ROLE billing LOGIN", "CREATE DATABASE billing OWNER billing"} {
		if _, err := db.ExecContext(t.Context(), statement); err != nil {
			t.Fatal(err)
		}
	}
	return server.Addr()
}
