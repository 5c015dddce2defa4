//go:build unix

package pgtest

import (
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"syscall"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// account is the user that the servers run as. The zero value is the test's own user.
type account struct{ credential *syscall.Credential }

// serverUser returns the user nobody if the test runs as root, since PostgreSQL and PgBouncer refuse root.
func serverUser(t testing.TB) account {
	t.Helper()
	if os.Geteuid() != 0 {
		return account{}
	}
	nobody, err := user.Lookup("nobody")
	if err != nil {
		rig.Skip(t, "as root, this test needs the user nobody")
	}
	uid, _ := strconv.ParseUint(nobody.Uid, 10, 32)
	gid, _ := strconv.ParseUint(nobody.Gid, 10, 32)
	return account{&syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}
}

func (a account) own(path string) error {
	if a.credential == nil {
		return nil
	}
	return os.Chown(path, int(a.credential.Uid), int(a.credential.Gid))
}

func (a account) runAs(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: a.credential}
}
