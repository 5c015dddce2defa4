package e2e

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// The first release with each feature, as an index in releases.
const (
	sinceTheStart  = 0
	sinceLedger    = 1 // the API has the schedules, and a ledger of ticks
	sinceSQL       = 2 // the SQL stores and Complete
	sinceOperators = 2 // machinectl, and the routes that pause, cancel and rerun
	sinceWithdraw  = 3 // withdraw, rerun -dry-run and status JOB
)

var errNoHistory = errors.New("this test needs git, and a clone with the released commits")

// release builds the programs of a released commit, each at most once.
type release struct {
	name       string
	app        func() (string, error) // with the jobs of the release's own tests
	machinectl func() (string, error)
}

// releases has each commit in scripts/lib/released, oldest first. A commit that is added there joins all of these tests.
var releases = readReleases()

func readReleases() (all []release) {
	list, err := os.ReadFile(root + "/scripts/lib/released")
	if err != nil {
		panic(err)
	}
	for i, commit := range strings.Fields(string(list)) {
		all = append(all, newRelease(i, commit))
	}
	return all
}

// oneAtATime keeps the releases from compiling the same dependencies side by side.
var oneAtATime sync.Mutex

func newRelease(index int, commit string) release {
	checkout := sync.OnceValues(func() (string, error) { return export(commit) })
	goBuild := func(program string, command ...string) (string, error) {
		dir, err := checkout()
		if err != nil {
			return "", err
		}
		oneAtATime.Lock()
		defer oneAtATime.Unlock()
		binary := filepath.Join(binaries, commit+"-"+filepath.Base(program)+".exe")
		return binary, run(dir, "go", slices.Concat(command, quickLink, []string{"-o", binary, program})...)
	}
	return release{
		name: commit[:7],
		app: sync.OnceValues(func() (string, error) {
			if index < sinceLedger { // its test binary acts as the app, with the job "gated"
				return goBuild("./exampleapp", "test", "-c", "-vet=off")
			}
			overlay, err := writeOverlay(commit)
			if err != nil {
				return "", err
			}
			return goBuild("./exampleapp", "build", "-overlay", overlay)
		}),
		machinectl: sync.OnceValues(func() (string, error) { return goBuild("./ginmachine/cmd/machinectl", "build") }),
	}
}

// export returns a folder with a commit's files. The folder is kept for later runs,
// because Go reuses what it has compiled only for files at the same path.
func export(commit string) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	parent := filepath.Join(cache, "ginmachine", "releases")
	dir := filepath.Join(parent, commit)
	if _, err := os.Stat(dir); err == nil {
		return dir, nil
	}
	archive := filepath.Join(binaries, commit+".tar")
	if run(root, "git", "archive", "-o", archive, commit) != nil {
		return "", errNoHistory
	}

	// Unpack under another name, so that an interrupted run leaves no partial folder.
	unpacked := fmt.Sprint(dir, ".", os.Getpid())
	defer func() { _ = os.RemoveAll(unpacked) }()
	if err := errors.Join(os.MkdirAll(unpacked, 0o700), run(unpacked, "tar", "-xf", archive)); err != nil {
		return "", err
	}
	if err := os.Rename(unpacked, dir); err != nil && !errors.Is(err, fs.ErrExist) { // another run may have been first
		return "", err
	}
	return dir, nil
}

// try builds the release's app first, so that the test does not wait for it while a lease or a retry's wait is running out.
func (r release) try(c *cluster, test func(*testing.T, *cluster, release)) {
	built(c.t, r.app)
	test(c.t, c, r)
}

// withEachStoreOfEachRelease runs a test for the releases from that index on, on each store that the release has.
func withEachStoreOfEachRelease(t *testing.T, since int, test func(*testing.T, *cluster, release)) {
	withEachSQLStoreOfEachRelease(t, since, test)
	for _, r := range releases[since:] {
		t.Run(r.name+" on Redis", func(t *testing.T) { r.try(newCluster(t), test) })
	}
}

func withEachSQLStoreOfEachRelease(t *testing.T, since int, test func(*testing.T, *cluster, release)) {
	rig.Slow(t)
	t.Parallel()
	for _, r := range releases[max(since, sinceSQL):] {
		t.Run(r.name+" on PostgreSQL", func(t *testing.T) { r.try(newPostgresCluster(t), test) })
		t.Run(r.name+" on SQLite", func(t *testing.T) { r.try(newSQLiteCluster(t), test) })
	}
}

// withEachRelease runs a test on Redis for the releases from that index on.
func withEachRelease(t *testing.T, since int, test func(*testing.T, *cluster, release)) {
	rig.Slow(t)
	t.Parallel()
	for _, r := range releases[since:] {
		t.Run(r.name, func(t *testing.T) { r.try(newCluster(t), test) })
	}
}
