package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/exampleapp/internal/runs"
)

// TestMain lets the test binary run as the app, with one more job.
func TestMain(m *testing.M) {
	if os.Getenv("RUN_AS_APP") == "" {
		os.Exit(m.Run())
	}
	jobs["gated"] = gated
	main()
}

// gated is a job that lasts until the file GATE exists.
func gated(ctx context.Context, _ runs.History) (any, error) {
	slog.Info("at the gate")
	for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		if _, err := os.Stat(os.Getenv("GATE")); err == nil {
			return "through", nil
		}
	}
	return nil, ctx.Err()
}

// process is a running command of the app.
type process struct {
	t      *testing.T
	cmd    *exec.Cmd
	log    string
	exited chan struct{}
}

// start runs the test binary as the app.
func start(t *testing.T, args string, env ...string) *process {
	t.Helper()
	return startBinary(t, os.Args[0], args, env...)
}

// startBinary passes on none of the caller's environment, which may name a real instance.
func startBinary(t *testing.T, binary, args string, env ...string) *process {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	p := &process{t: t, cmd: exec.Command(binary, strings.Fields(args)...), log: log.Name(), exited: make(chan struct{})}
	p.cmd.Env = append([]string{"RUN_AS_APP=1", "ADDR=127.0.0.1:0", "GORACE=atexit_sleep_ms=0"}, env...)
	p.cmd.Stdout, p.cmd.Stderr = log, log
	if err := p.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = p.cmd.Wait() // exit reads the status
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.signal(os.Kill)
		<-p.exited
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
	eventually(p.t, "output matches "+pattern, func() bool {
		match = regexp.MustCompile(pattern).FindStringSubmatch(p.output())
		return match != nil
	})
	return match[1:]
}

func (p *process) url() string {
	p.t.Helper()
	return "http://" + p.await(`listening.* addr=(\S+)\s`)[0]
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

func eventually(t *testing.T, claim string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never true: %s", claim)
		}
	}
}

// reply holds what the tests read from any route. Status is 0 where no answer came.
type reply struct {
	Status    int
	RunID     string
	MachineID string
	Runs      []runs.Run
}

func (r reply) outcomes() string {
	var all []runs.Outcome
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
	_ = json.NewDecoder(resp.Body).Decode(&r)
	r.Status = resp.StatusCode
	return r
}
