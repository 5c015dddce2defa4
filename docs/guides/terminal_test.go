//go:build guides && unix

package guides

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// stepTimeout is long enough to compile all dependencies on a busy host.
const stepTimeout = 10 * time.Minute

// A terminal is one bash process, so variables and the working folder last from step to step.
// It starts in the checkout, and its home folder is a temporary one.
type terminal struct {
	t       *testing.T
	home    string
	scratch string // for each step's script and output
	shell   *exec.Cmd
	input   io.Writer
	replies *bufio.Reader
}

func newTerminal(t *testing.T) *terminal {
	t.Helper()
	term := &terminal{t: t, home: t.TempDir(), scratch: t.TempDir(), shell: exec.Command("bash")}
	term.shell.Dir = "../.."
	term.shell.Env = append(isolatedEnv(t), "HOME="+term.home, "SCRATCH="+term.scratch)
	// With a process group of its own, the shell can be killed together with all that it has started.
	term.shell.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}

	input, err := term.shell.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	replies, err := term.shell.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := term.shell.Start(); err != nil {
		t.Fatal(err)
	}
	term.input, term.replies = input, bufio.NewReader(replies)
	t.Cleanup(func() {
		term.kill()
		_ = term.shell.Wait() // it reports the kill
		if t.Failed() {
			term.showLogs()
		}
	})
	// If the test is interrupted, the shell's input ends, and it then stops its group itself.
	fmt.Fprintln(input, "trap 'kill 0' EXIT")
	return term
}

// isolatedEnv has none of the developer's settings but Go's caches, and reaches no other host.
// Modules come from the local cache, and any other request goes to a proxy that does not exist.
func isolatedEnv(t *testing.T) []string {
	t.Helper()
	noProxy := "http://127.0.0.1:" + rig.FreePort(t)
	return []string{
		"PATH=" + filepath.Join(goEnv(t, "GOROOT"), "bin") + ":" + os.Getenv("PATH"),
		"GOCACHE=" + goEnv(t, "GOCACHE"),
		"GOMODCACHE=" + goEnv(t, "GOMODCACHE"),
		"GOFLAGS=" + goEnv(t, "GOFLAGS"),
		"CGO_ENABLED=" + goEnv(t, "CGO_ENABLED"),
		"GOPROXY=file://" + goEnv(t, "GOMODCACHE") + "/cache/download",
		"GOSUMDB=off",
		"HTTPS_PROXY=" + noProxy,
		"HTTP_PROXY=" + noProxy,
		// In a clone that another user owns, git needs the real home's configuration.
		"GIT_CONFIG_GLOBAL=" + filepath.Join(os.Getenv("HOME"), ".gitconfig"),
	}
}

func goEnv(t *testing.T, name string) string {
	t.Helper()
	value, err := exec.Command("go", "env", name).Output()
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(string(value))
}

func (term *terminal) kill() {
	_ = syscall.Kill(-term.shell.Process.Pid, syscall.SIGKILL) // the group may have ended
}

// run runs a script, and returns all that it has printed. It fails the test if
// the shell exits, as it does on an error under "set -e", or if the script takes too long.
func (term *terminal) run(script string) string {
	term.t.Helper()
	if err := os.WriteFile(filepath.Join(term.scratch, "step"), []byte(script), 0o600); err != nil {
		term.t.Fatal(err)
	}
	timeout := time.AfterFunc(stepTimeout, term.kill)
	defer timeout.Stop()
	fmt.Fprintln(term.input, `. "$SCRATCH/step" </dev/null >"$SCRATCH/output" 2>&1; echo finished`)
	_, errShell := term.replies.ReadString('\n')

	output, err := os.ReadFile(filepath.Join(term.scratch, "output"))
	if err != nil {
		term.t.Fatal(err)
	}
	if errShell != nil {
		term.t.Fatalf("these commands failed or took too long:\n%s\nThey printed:\n%s", script, output)
	}
	return string(output)
}

// save writes a file in the shell's working folder.
func (term *terminal) save(name, content string) {
	term.t.Helper()
	folder := strings.TrimSpace(term.run("pwd"))
	if !strings.HasPrefix(folder, term.home) {
		term.t.Fatalf("%s would be saved outside the home folder, in %s", name, folder)
	}
	if err := os.WriteFile(filepath.Join(folder, name), []byte(content), 0o600); err != nil {
		term.t.Fatal(err)
	}
}

// showLogs prints the logs of the programs that the guide has started.
func (term *terminal) showLogs() {
	paths, _ := filepath.Glob(filepath.Join(term.home, "*", "*.log")) // the pattern is valid
	for _, path := range paths {
		if log, err := os.ReadFile(path); err == nil {
			term.t.Logf("%s:\n%s", filepath.Base(path), log)
		}
	}
}
