//go:build !unix

package pgtest

import (
	"os/exec"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

type account struct{}

// serverUser skips the test, since a Server is stopped with signals that only Unix has.
func serverUser(t testing.TB) account {
	t.Helper()
	rig.Skip(t, "this test starts a PostgreSQL server, which it can do only on Unix")
	return account{}
}

func (account) own(string) error { return nil }

func (account) runAs(*exec.Cmd) {}
