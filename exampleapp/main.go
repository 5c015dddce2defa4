// This command is an API whose cron jobs only Clerk machines may trigger, and
// the scheduler that triggers them. The jobs are in jobs.go.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"syscall"
)

const usage = `Commands:
  dev                             issuer, API and scheduler in one process (the default)
  serve                           the API
  schedule                        have the API at APP_URL run each job on its schedule
  trigger JOB [-key KEY | -due]   run JOB once; KEY makes a repeat harmless; -due runs only a due tick
  token [-opaque]                 print a token, for curl
  issuer                          the local issuer alone
  healthcheck                     probe the server at ADDR or PORT`

var errUsage = errors.New("wrong usage")

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once

	name, args := "dev", os.Args[1:]
	if len(args) > 0 {
		name, args = args[0], args[1:]
	}
	if slices.Contains([]string{"help", "-h", "-help", "--help"}, name) {
		fmt.Println(usage)
		return
	}
	switch err := run(ctx, name, args); {
	case errors.Is(err, errUsage):
		fmt.Fprintf(os.Stderr, "%v\n\n%s\n", err, usage)
		os.Exit(2)
	case err != nil:
		slog.Error(err.Error())
		os.Exit(1)
	}
}

func run(ctx context.Context, name string, args []string) error {
	s, err := loadSettings()
	command := map[string]func(context.Context, *settings) error{
		"dev": dev, "serve": serve, "schedule": schedule, "issuer": serveIssuer, "healthcheck": healthcheck,
	}[name]
	switch {
	case err != nil:
		return err
	case name == "trigger":
		return trigger(ctx, s, args)
	case name == "token":
		return printToken(ctx, s, args)
	case command == nil:
		return fmt.Errorf("%w: there is no such command", errUsage)
	case len(args) > 0:
		return fmt.Errorf("%w: %s takes no arguments", errUsage, name)
	}
	return command(ctx, s)
}
