package e2e

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

const root = "../.."

var binaries string // a folder

// quickLink leaves out what only a debugger needs, which is a large part of the linker's work.
var quickLink = []string{"-buildvcs=false", "-ldflags=-s -w"}

func TestMain(m *testing.M) {
	rig.SetParallel(24) // the tests mostly wait for ticks and leases
	var err error
	if binaries, err = os.MkdirTemp("", "e2e"); err != nil {
		panic(err)
	}
	status := m.Run()
	_ = os.RemoveAll(binaries)
	os.Exit(status)
}

// run runs a step of a build.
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
	// go test caches a result until a file or folder that the test has read changes. It cannot
	// see what go build reads, so list the program's folders here.
	for _, source := range []string{"exampleapp", "ginmachine", "internal/dotenv"} {
		if err := filepath.WalkDir(filepath.Join(root, source), func(_ string, _ fs.DirEntry, err error) error { return err }); err != nil {
			return "", err
		}
	}
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		flags = append(flags, "-race")
	}
	return binary, run(root, "go", slices.Concat([]string{"build", "-o", binary}, quickLink, flags, []string{program})...)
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
)

// writeOverlay returns a file for go build that puts the jobs in testdata in place of the app's.
// Its paths are relative, so a release is built with its own testdata.
func writeOverlay(name string) (string, error) {
	file := filepath.Join(binaries, name+".json")
	return file, os.WriteFile(file, []byte(`{"Replace":{"exampleapp/jobs.go":"internal/e2e/testdata/jobs.go"}}`), 0o600)
}

// built returns a program's path. The first test that needs the program builds it.
func built(t *testing.T, program func() (string, error)) string {
	t.Helper()
	binary, err := program()
	if errors.Is(err, errNoHistory) {
		rig.Skip(t, err.Error())
	}
	if err != nil {
		t.Fatal(err)
	}
	return binary
}
