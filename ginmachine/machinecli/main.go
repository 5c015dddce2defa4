// Package machinecli holds the commands of machinectl, and those that a service
// with jobs needs beside them. It reads their variables and the file .env, so that
// a service's own code is only its jobs, its routes and its server.
package machinecli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// Service is a program's own API. With the zero value, the program is machinectl.
type Service struct {
	// Serve builds the API from the settings, and calls their Serve. It is what
	// the commands serve and dev run, once the settings have no mistake.
	Serve func(ctx context.Context, s *Settings) error
	// OpenStore opens the store at CRON_STORE_URL: pass storeurl.Open. Its error must
	// show no password. With nil, there is only the memory store.
	OpenStore func(ctx context.Context, url, prefix string) (machinecron.Store, io.Closer, error)
}

// usageError is a mistake in the command line.
type usageError string

func (e usageError) Error() string { return "wrong usage: " + string(e) }

// Main runs the command that the process's arguments name, until it ends or a
// signal comes. It exits with 0 for success, 1 for failure and 2 for wrong usage.
func Main(service Service) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once

	commands := commandsOf(service)
	err := newProgram(service, commands).Run(ctx, os.Args)
	if _, isUnknownTopic := errors.AsType[cli.ExitCoder](err); isUnknownTopic {
		err = usageError("there is no such command")
	}
	if _, isUsage := errors.AsType[usageError](err); isUsage {
		fmt.Fprintf(os.Stderr, "%s\n\n%s", printable(err.Error()), overview(commands))
		os.Exit(2)
	}
	if stdout.err != nil {
		err = errors.Join(err, fmt.Errorf("the output could not be written: %w", stdout.err))
	}
	if err != nil {
		slog.Error(printableLines(err.Error()))
		os.Exit(1)
	}
	os.Exit(0)
}

const commandHelp = `Usage:
  {{.Root.Name}} {{.UsageText}}

{{.Description}}
`

func newProgram(service Service, commands []command) *cli.Command {
	program := &cli.Command{
		CustomRootCommandHelpTemplate: overview(commands),
		Writer:                        stdout,
		HideHelpCommand:               true,
		OnUsageError:                  asUsageError,
		ExitErrHandler:                func(context.Context, *cli.Command, error) {}, // Main decides
		Action: func(ctx context.Context, c *cli.Command) error {
			switch {
			case c.Args().Present():
				return usageError("there is no such command")
			case service.Serve == nil:
				return usageError("name a command")
			}
			return withVariables(service.dev)(ctx, c)
		},
	}
	for _, c := range commands {
		program.Commands = append(program.Commands, c.forLibrary())
	}
	program.Commands = append(program.Commands, &cli.Command{Name: "help", Action: showHelp})
	return program
}

func showHelp(ctx context.Context, c *cli.Command) error {
	if name := c.Args().First(); name != "" && c.Root().Command(name) != nil {
		return cli.ShowCommandHelp(ctx, c.Root(), name)
	}
	return cli.ShowRootCommandHelp(c.Root())
}

// asUsageError leaves out the library's text, which may quote a secret that was typed by mistake.
func asUsageError(_ context.Context, c *cli.Command, _ error, _ bool) error {
	if c.UsageText == "" {
		return usageError("there is no such command")
	}
	return usageError("a flag is unknown or lacks its value: write " + c.UsageText)
}
