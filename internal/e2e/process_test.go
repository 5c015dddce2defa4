package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// process is a running command of the app.
type process struct {
	t      *testing.T
	cmd    *exec.Cmd
	log    string
	exited chan struct{}
}

// start runs the app with the jobs in testdata.
func start(t *testing.T, args string, env ...string) *process {
	t.Helper()
	return startBinary(t, built(t, testApp), t.TempDir(), args, env...)
}

// startBinary passes on none of the caller's environment, which may name a real instance.
func startBinary(t *testing.T, binary, dir, args string, env ...string) *process {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	p := &process{t: t, cmd: exec.Command(binary, strings.Fields(args)...), log: log.Name(), exited: make(chan struct{})}
	p.cmd.Env = append([]string{"RUN_AS_APP=1", "ADDR=127.0.0.1:0", "GORACE=atexit_sleep_ms=0"}, env...)
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr = dir, log, log
	if err := p.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = p.cmd.Wait() // exit reads the status
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.kill()
		if strings.Contains(p.output(), "DATA RACE") || t.Failed() {
			t.Errorf("output of %q:\n%s", args, p.output())
		}
	})
	return p
}

func (p *process) signal(s os.Signal) { _ = p.cmd.Process.Signal(s) } // it may have ended

func (p *process) output() string {
	data, _ := os.ReadFile(p.log)
	return string(data)
}

// await waits for output that matches, and returns the pattern's groups.
func (p *process) await(pattern string) []string {
	p.t.Helper()
	var match []string
	wanted := regexp.MustCompile(pattern)
	rig.Eventually(p.t, "output matches "+pattern, func() bool {
		match = wanted.FindStringSubmatch(p.output())
		return match != nil
	})
	return match[1:]
}

func (p *process) url() string {
	p.t.Helper()
	return "http://" + p.await(`listening.* addr=(\S+)\s`)[0]
}

func (p *process) kill() {
	p.signal(os.Kill)
	<-p.exited
}

// exit waits for the process to end with that status, and returns its output.
func (p *process) exit(want int) string {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(time.Minute):
		p.t.Fatal("the process did not end")
	}
	if got := p.cmd.ProcessState.ExitCode(); got != want {
		p.t.Errorf("got exit status %d, want %d", got, want)
	}
	return p.output()
}

// fetch returns the body of a GET, or "".
func fetch(url string) string {
	resp, err := http.Get(url)
	if err != nil {
		return ""
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body)
	return string(body)
}

func write(t *testing.T, path, text string) {
	t.Helper()
	// Write under another name and rename, so that no reader sees half of the file.
	if err := errors.Join(os.WriteFile(path+".new", []byte(text), 0o600), os.Rename(path+".new", path)); err != nil {
		t.Fatal(err)
	}
}

// reply holds what the tests read from any route. Status is 0 where no answer came.
type reply struct {
	Status    int
	Body      string
	RunID     string
	MachineID string
	Tick      time.Time
	Attempt   int
	Runs      []struct {
		Outcome string
		Tick    time.Time
	}
}

func (r reply) outcomes() string {
	var all []string
	for _, run := range r.Runs {
		all = append(all, run.Outcome)
	}
	return fmt.Sprint(all)
}

func request(ctx context.Context, method, url, token, key string) (r reply) {
	req, _ := http.NewRequestWithContext(ctx, method, url, nil)
	req.Header.Set("Authorization", "Bearer "+token)
	req.Header.Set("Idempotency-Key", key)
	req.Close = true // so that the client does not retry by itself
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return r
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body)
	_ = json.Unmarshal(body, &r)
	r.Status, r.Body = resp.StatusCode, string(body)
	return r
}
