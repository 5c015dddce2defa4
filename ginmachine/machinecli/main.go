// Package machinecli gives a program the commands of machinectl, such as schedule,
// status and rerun. A service that has jobs also gets serve and dev, which run its API.
//
// The package reads the commands' variables and the file .env, so a service's own
// code is only its jobs, its routes and its server. Call [Main] from main.
package machinecli

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"os"
	"os/signal"
	"syscall"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/command"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// Service is a program's own API. With the zero value, the program is machinectl.
type Service struct {
	// Serve builds the API from the settings, and then calls [Settings.Serve]. The
	// commands serve and dev call it once they have found no mistake in the settings.
	// By then, the variables of .env are in the process's environment.
	Serve func(ctx context.Context, s *Settings) error
	// OpenStore opens the store at CRON_STORE_URL: pass storeurl.Open. Its error must
	// not show a password. If it is nil, the program has only the memory store.
	OpenStore func(ctx context.Context, url, prefix string) (machinecron.Store, io.Closer, error)
}

// Main runs the command that the process's arguments name, until it ends or the
// process gets SIGINT or SIGTERM. It does not return: it exits with 0 for success,
// 1 for failure and 2 for wrong usage.
func Main(service Service) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // so that a second signal ends the process at once

	os.Exit(run(ctx, service, process{
		args:        os.Args,
		environment: setting.Process{},
		stdout:      os.Stdout,
		stderr:      os.Stderr,
		log:         slog.Default,
		setLog:      slog.SetDefault,
	}))
}

// process is everything that the commands take from the process they run in. A test supplies its own.
type process struct {
	args        []string // the first is the program itself
	environment setting.Environment
	dir         string // where .env is; "" for the working folder

	stdout, stderr io.Writer
	// LOG_FORMAT and the service's own code may both replace the logger.
	log    func() *slog.Logger
	setLog func(*slog.Logger)

	// transport carries the calls to Clerk and to the API. If it is nil, each client makes its own.
	transport http.RoundTripper
}

// httpClient returns a client for the process's transport, or nil if it has none.
func (p process) httpClient() *http.Client {
	if p.transport == nil {
		return nil
	}
	return &http.Client{Transport: p.transport}
}

// app is one run of the program. Its methods are the commands.
type app struct {
	process
	service Service
	out     *command.Output
	vars    *variables
}

// run runs one command, and returns the exit status.
func run(ctx context.Context, service Service, p process) int {
	a := &app{process: p, service: service, out: command.NewOutput(p.stdout), vars: newVariables(p.environment)}
	program := command.Program{Commands: a.commands(), Out: a.out, Stderr: p.stderr, Log: p.log}
	if service.Serve != nil {
		program.Default = a.action(a.dev)
	}
	return program.Run(ctx, p.args)
}
