// Package command runs a program that is made of commands. It parses the command
// line, prints help, and turns a command's error into an exit status.
package command

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"
	"strings"

	"github.com/urfave/cli/v3"
)

// Command is one command, with its help.
type Command struct {
	Usage   string // its name, arguments and flags
	Does    string // one line, for the list of commands
	Details string
	Example string // without the program's name
	Flags   []cli.Flag
	Run     cli.ActionFunc
}

// BoolFlags returns flags that take no value.
func BoolFlags(names ...string) (flags []cli.Flag) {
	for _, name := range names {
		flags = append(flags, &cli.BoolFlag{Name: name})
	}
	return flags
}

// UsageError is a mistake in the command line.
type UsageError string

func (e UsageError) Error() string { return "wrong usage: " + string(e) }

const errNoSuchCommand = UsageError("there is no such command")

// WantNoArguments returns a UsageError if the command was given an argument.
func WantNoArguments(c *cli.Command) error {
	if c.Args().Present() {
		return UsageError(c.Name + " takes no arguments")
	}
	return nil
}

// Program is a set of commands. Use each Program for one run, since flags keep their values.
type Program struct {
	Commands []Command
	// Default runs if no command is named. If it is nil, that is wrong usage.
	Default cli.ActionFunc

	Out    *Output
	Stderr io.Writer
	// Log returns the current logger, which a command may have replaced.
	Log func() *slog.Logger
}

// Run runs the command that args name, where args[0] is the program itself. It
// returns the exit status: 0 for success, 1 for failure and 2 for wrong usage.
func (p Program) Run(ctx context.Context, args []string) int {
	err := p.root(filepath.Base(args[0])).Run(ctx, args)
	if _, isUnknownHelpTopic := errors.AsType[cli.ExitCoder](err); isUnknownHelpTopic {
		err = errNoSuchCommand
	}
	if _, isUsage := errors.AsType[UsageError](err); isUsage {
		fmt.Fprintf(p.Stderr, "%s\n\n%s", Printable(err.Error()), p.overview())
		return 2
	}
	if p.Out.err != nil {
		err = errors.Join(err, fmt.Errorf("the output could not be written: %w", p.Out.err))
	}
	if err != nil {
		p.Log().Error(printableLines(err.Error()))
		return 1
	}
	return 0
}

// root returns the program as package cli wants it.
func (p Program) root(name string) *cli.Command {
	root := &cli.Command{
		CustomRootCommandHelpTemplate: p.overview(),
		Writer:                        p.Out,
		ErrWriter:                     p.Stderr,
		HideHelpCommand:               true,
		OnUsageError:                  asUsageError,
		ExitErrHandler:                func(context.Context, *cli.Command, error) {}, // the default one exits
		Action:                        p.runDefault,
	}
	for _, c := range p.Commands {
		root.Commands = append(root.Commands, c.subcommand(name))
	}
	root.Commands = append(root.Commands, &cli.Command{Name: "help", Action: showHelp})
	return root
}

func (p Program) runDefault(ctx context.Context, c *cli.Command) error {
	switch {
	case c.Args().Present():
		return errNoSuchCommand
	case p.Default == nil:
		return UsageError("name a command")
	}
	return p.Default(ctx, c)
}

func (p Program) overview() string {
	var list strings.Builder
	table := newTableWriter(&list)
	for _, c := range p.Commands {
		fmt.Fprintf(table, "  %s\t%s\n", c.Usage, c.Does)
	}
	_ = table.Flush() // a Builder does not fail
	return "Commands:\n" + list.String() + "\nAdd -h to a command for more, with an example.\n"
}

const commandHelp = `Usage:
  {{.Root.Name}} {{.UsageText}}

{{.Description}}
`

func (c Command) subcommand(program string) *cli.Command {
	sentence := strings.ToUpper(c.Does[:1]) + c.Does[1:] + "."
	return &cli.Command{
		Name:               strings.Fields(c.Usage)[0],
		UsageText:          c.Usage,
		Description:        fmt.Sprintf("%s\n%s\n\nExample:\n  %s %s", sentence, c.Details, program, c.Example),
		CustomHelpTemplate: commandHelp,
		HideHelpCommand:    true, // a job may be named "help"
		Flags:              c.Flags,
		OnUsageError:       asUsageError,
		CommandNotFound:    showOwnHelp,
		Action:             c.Run,
	}
}

func showHelp(ctx context.Context, c *cli.Command) error {
	if name := c.Args().First(); name != "" && c.Root().Command(name) != nil {
		return cli.ShowCommandHelp(ctx, c.Root(), name)
	}
	return cli.ShowRootCommandHelp(c.Root())
}

// showOwnHelp answers "trigger JOB -h", in which package cli takes JOB for a help topic.
func showOwnHelp(ctx context.Context, c *cli.Command, _ string) {
	_ = cli.ShowCommandHelp(ctx, c.Root(), c.Name) // it fails only for an unknown command
}

// asUsageError replaces the error of package cli, which may quote a secret that was typed by mistake.
func asUsageError(_ context.Context, c *cli.Command, _ error, _ bool) error {
	if c.UsageText == "" {
		return errNoSuchCommand
	}
	return UsageError("a flag is unknown or lacks its value: write " + c.UsageText)
}
