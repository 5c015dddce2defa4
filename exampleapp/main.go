// This command is an API whose cron jobs only Clerk machines may trigger, and
// the scheduler that triggers them. The jobs are in jobs.go.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
)

const usage = `Commands:
  dev                      issuer, API and scheduler in one process (the default)
  serve                    the API
  schedule                 call CRON_JOB at APP_URL on each tick of CRON_SCHEDULE
  trigger JOB [-key KEY]   call JOB at APP_URL once; KEY makes a repeat harmless
  token [-opaque]          print a token, for curl
  issuer                   the local issuer alone
  healthcheck              probe the server at ADDR or PORT`

var errUsage = errors.New("wrong usage")

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once

	switch err := run(ctx, os.Args[1:]); {
	case errors.Is(err, errUsage):
		fmt.Fprintf(os.Stderr, "%v\n\n%s\n", err, usage)
		os.Exit(2)
	case err != nil:
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string) error {
	name := "dev"
	if len(args) > 0 {
		name, args = args[0], args[1:]
	}
	switch name {
	case "trigger":
		return trigger(ctx, args)
	case "token":
		return printToken(ctx, args)
	case "help", "-h", "-help", "--help":
		fmt.Println(usage)
		return nil
	}
	command, ok := map[string]func(context.Context) error{
		"dev": dev, "serve": serve, "schedule": schedule, "issuer": serveIssuer, "healthcheck": healthcheck,
	}[name]
	if !ok {
		return fmt.Errorf("%w: there is no such command", errUsage)
	}
	if len(args) > 0 {
		return fmt.Errorf("%w: %s takes no arguments", errUsage, name)
	}
	return command(ctx)
}
