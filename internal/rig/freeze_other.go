//go:build !unix

package rig

import (
	"os"
	"testing"
)

// Freeze skips the test, since only Unix has the signal.
func Freeze(t testing.TB, _ *os.Process) { Skip(t, "this test needs the signal SIGSTOP") }

// Thaw skips the test, since only Unix has the signal.
func Thaw(t testing.TB, _ *os.Process) { Skip(t, "this test needs the signal SIGCONT") }
