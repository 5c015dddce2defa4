// Package rig holds what the tests of several packages share.
package rig

import (
	"flag"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"
)

// Skip skips a test for a user, and fails it where REQUIRE_TOOLS is set, as in CI.
func Skip(t testing.TB, why string) {
	t.Helper()
	if os.Getenv("REQUIRE_TOOLS") != "" {
		t.Fatal(why)
	}
	t.Skip(why)
}

// Seeds returns how many seeds a long test takes: one for a user, inCI where
// REQUIRE_TOOLS is set, or as many as SEEDS says.
func Seeds(inCI uint64) uint64 {
	if n, err := strconv.ParseUint(os.Getenv("SEEDS"), 10, 64); err == nil {
		return n
	}
	if os.Getenv("REQUIRE_TOOLS") != "" {
		return inCI
	}
	return 1
}

// Slow leaves a test to CI, so that a user's run stays short.
func Slow(t testing.TB) {
	t.Helper()
	if os.Getenv("REQUIRE_TOOLS") == "" {
		t.Skip("this test is slow: set REQUIRE_TOOLS=1 to run it, as CI does")
	}
}

// SetParallel lets n parallel tests run at once, unless -parallel is given. Call it in
// the TestMain of a package whose tests mostly wait, since the default is one for each CPU.
func SetParallel(n int) {
	// The command line is parsed later, so it still wins.
	if err := flag.Set("test.parallel", strconv.Itoa(n)); err != nil {
		panic(err)
	}
}

// Need returns the path of a program, or calls Skip.
func Need(t testing.TB, program string) string {
	t.Helper()
	for _, name := range []string{program, "/usr/sbin/" + program} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Skip(t, "this test needs "+program+" on the PATH")
	return ""
}

// Eventually waits up to two minutes for a claim to hold. It checks less often as
// time passes, so that a short wait ends soon and a long one uses little CPU.
func Eventually(t testing.TB, claim string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); {
		waited := time.Since(start)
		if waited > 2*time.Minute {
			t.Fatalf("never true: %s", claim)
		}
		time.Sleep(min(5*time.Millisecond+waited/20, 100*time.Millisecond))
	}
}

// WantText checks that text holds each of the parts.
func WantText(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

// WantNoText checks that text holds none of the parts.
func WantNoText(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q shows in:\n%s", part, text)
		}
	}
}
