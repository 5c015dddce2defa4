package e2e

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

const root = "../.."

var binaries string // a folder

func TestMain(m *testing.M) {
	var err error
	if binaries, err = os.MkdirTemp("", "e2e"); err != nil {
		panic(err)
	}
	status := m.Run()
	_ = os.RemoveAll(binaries)
	os.Exit(status)
}

func run(dir, program string, args ...string) error {
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", program, err, out)
	}
	return nil
}

// build compiles a program, with the race detector if the tests have it.
func build(name, program string, flags ...string) (string, error) {
	binary := filepath.Join(binaries, name+".exe")
	// go test reuses a result unless something that the test itself has opened has changed.
	for _, source := range []string{"exampleapp", "ginmachine", "internal/dotenv"} {
		if err := filepath.WalkDir(filepath.Join(root, source), func(_ string, _ fs.DirEntry, err error) error { return err }); err != nil {
			return "", err
		}
	}
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		flags = append(flags, "-race")
	}
	return binary, run(root, "go", slices.Concat([]string{"build", "-buildvcs=false", "-o", binary}, flags, []string{program})...)
}

var (
	// shippedApp is the app as it is.
	shippedApp = sync.OnceValues(func() (string, error) { return build("shipped", "./exampleapp") })

	machinectl = sync.OnceValues(func() (string, error) { return build("machinectl", "./ginmachine/cmd/machinectl") })

	// testApp has the jobs in testdata.
	testApp = sync.OnceValues(func() (string, error) {
		overlay, err := writeOverlay("test")
		if err != nil {
			return "", err
		}
		return build("test", "./exampleapp", "-overlay", overlay)
	})

	// ledgerlessApp is the first release's, with the job that its own tests add.
	ledgerlessApp = sync.OnceValues(func() (string, error) {
		return buildRelease(0, "test", "-c", "-vet=off")
	})

	// cursorApp is the second release's, whose ledger has cursors, with the jobs in its own testdata.
	cursorApp = sync.OnceValues(func() (string, error) { return buildReleaseWithJobs(1) })

	// sqlApp is likewise the third release's, the first with a SQL store and operators.
	sqlApp = sync.OnceValues(func() (string, error) { return buildReleaseWithJobs(2) })
)

func buildReleaseWithJobs(n int) (string, error) {
	overlay, err := writeOverlay(fmt.Sprint("release", n))
	if err != nil {
		return "", err
	}
	return buildRelease(n, "build", "-overlay", overlay)
}

// writeOverlay returns a file for go build that puts the jobs in testdata in place of the app's.
func writeOverlay(name string) (string, error) {
	file := filepath.Join(binaries, name+".json")
	return file, os.WriteFile(file, []byte(`{"Replace":{"exampleapp/jobs.go":"internal/e2e/testdata/jobs.go"}}`), 0o600)
}

// buildRelease builds the app of the nth released commit with a go command. It returns "" without git's history.
func buildRelease(n int, command ...string) (string, error) {
	released, err := os.ReadFile(root + "/scripts/lib/released")
	if err != nil {
		return "", err
	}
	commit := strings.Fields(string(released))[n]
	dir := filepath.Join(binaries, commit)
	if run(root, "git", "archive", "--prefix="+commit+"/", "-o", dir+".tar", commit) != nil {
		return "", nil //nolint:nilerr // built skips the test
	}
	if err := run(binaries, "tar", "-xf", dir+".tar"); err != nil {
		return "", err
	}
	return dir + ".exe", run(dir, "go", append(command, "-buildvcs=false", "-o", dir+".exe", "./exampleapp")...)
}

func built(t *testing.T, app func() (string, error)) string {
	t.Helper()
	binary, err := app()
	if err != nil {
		t.Fatal(err)
	}
	if binary == "" {
		rig.Skip(t, "this test needs git, and a clone with the released commit")
	}
	return binary
}
