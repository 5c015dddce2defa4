package e2e

import (
	"encoding/json"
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

// build compiles the example app, with the race detector if the tests have it.
func build(name string, flags ...string) (string, error) {
	binary := filepath.Join(binaries, name+".exe")
	// go test reuses a result unless something that the test itself has opened has changed.
	for _, source := range []string{"exampleapp", "ginmachine"} {
		if err := filepath.WalkDir(filepath.Join(root, source), func(_ string, _ fs.DirEntry, err error) error { return err }); err != nil {
			return "", err
		}
	}
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		flags = append(flags, "-race")
	}
	return binary, run(root, "go", slices.Concat([]string{"build", "-buildvcs=false", "-o", binary}, flags, []string{"./exampleapp"})...)
}

var (
	// shippedApp is the app as it is.
	shippedApp = sync.OnceValues(func() (string, error) { return build("shipped") })

	// testApp has the jobs in testdata.
	testApp = sync.OnceValues(func() (string, error) {
		overlay, _ := json.Marshal(map[string]map[string]string{"Replace": {"exampleapp/jobs.go": "internal/e2e/testdata/jobs.go"}})
		file := filepath.Join(binaries, "overlay.json")
		if err := os.WriteFile(file, overlay, 0o600); err != nil {
			return "", err
		}
		return build("test", "-overlay", file)
	})

	// releasedApp is the released commit's, with the job that its own tests add. It is "" without git's history.
	releasedApp = sync.OnceValues(func() (string, error) {
		commit, _ := os.ReadFile(root + "/scripts/lib/released")
		archive, dir := filepath.Join(binaries, "released.tar"), filepath.Join(binaries, "released")
		if run(root, "git", "archive", "--prefix=released/", "-o", archive, strings.TrimSpace(string(commit))) != nil {
			return "", nil
		}
		if err := run(binaries, "tar", "-xf", archive); err != nil {
			return "", err
		}
		binary := filepath.Join(binaries, "released.exe")
		return binary, run(dir, "go", "test", "-c", "-vet=off", "-buildvcs=false", "-o", binary, "./exampleapp")
	})
)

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
