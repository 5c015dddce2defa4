// Package operator holds the commands that show, trigger and steer jobs. They know a
// server only through its routes, so the package imports neither the engine nor the ledger.
package operator

import (
	"context"
	"log/slog"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/client"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/command"
)

// Role is the kind of machine that a command calls as. It matters only under the
// local issuer, which has a machine for each. Otherwise there is one key.
type Role int

// The roles.
const (
	AsOperator Role = iota
	AsScheduler
)

// Connection is what a command needs to call the API.
type Connection struct {
	Client *client.Client
	// Token returns the token that Client sends.
	Token func(context.Context) (string, error)
	Log   *slog.Logger
}

// Connect reads the settings of a Connection, and makes no call. A command uses it
// once it has checked its arguments.
type Connect func(Role) (Connection, error)

// commands holds what every command is given.
type commands struct {
	out     *command.Output
	connect Connect
}

// CallerHelp names the variables that every caller of the API needs.
const CallerHelp = "It needs APP_URL, and a machine's key in CLERK_MACHINE_SECRET_KEY."

const operatorHelp = CallerHelp + "\nThe API must list that machine in CRON_OPERATORS."

// Commands returns the package's commands, which print to out.
func Commands(out *command.Output, connect Connect) []command.Command {
	o := commands{out, connect}
	return []command.Command{{
		Usage:   "status [JOB] [-json]",
		Does:    "show each job's state; it fails if one is failing or late",
		Details: "With a JOB, it shows that one's run, last failure, next retry, owed ticks, reruns and lost ticks.\n" + CallerHelp,
		Example: "status invoices",
		Flags:   command.BoolFlags("json"),
		Run:     o.status,
	}, {
		Usage:   "runs JOB [-json]",
		Does:    "show a job's latest runs",
		Details: CallerHelp + "\nOnly an operator sees why a run failed.",
		Example: "runs invoices",
		Flags:   command.BoolFlags("json"),
		Run:     o.runs,
	}, {
		Usage: "trigger JOB [-key KEY | -due]",
		Does:  "run a job once, and wait for it",
		Details: "KEY makes a repeat harmless, and JOB@TIME names a tick.\n" +
			"With -due it runs only a tick that is due, and tries for 30 s to reach the API.\n" + CallerHelp,
		Example: "trigger invoices -key invoices@2027-01-18T02:30:00+01:00",
		Flags:   append(command.BoolFlags("due"), &cli.StringFlag{Name: "key"}),
		Run:     o.trigger,
	}, {
		Usage:   "pause JOB",
		Does:    "start no more of a job's runs",
		Details: "A run that is going goes on: cancel stops it.\n" + operatorHelp,
		Example: "pause invoices",
		Run:     o.pause,
	}, {
		Usage:   "resume JOB [-skip]",
		Does:    "end a pause",
		Details: "The job's CatchUp says what is made up. With -skip, all that is owed is missed.\n" + operatorHelp,
		Example: "resume invoices -skip",
		Flags:   command.BoolFlags("skip"),
		Run:     o.resume,
	}, {
		Usage:   "cancel JOB",
		Does:    "stop a job's run, and give up its tick",
		Details: operatorHelp,
		Example: "cancel invoices",
		Run:     o.cancel,
	}, {
		Usage: "rerun JOB FROM [TO] | -lost [-wait] [-dry-run]",
		Does:  "run ticks again: a range, or the lost ones",
		Details: "With -lost it queues exactly the ticks that status lists as lost.\n" +
			"A range runs even the ticks that have succeeded. FROM and TO are included. Each is a time, in RFC 3339 or as runs\n" +
			"prints it, or a date for that whole day in the job's zone.\n" +
			"With -wait it shows their progress, and fails unless all succeed. With -dry-run it lists them, and queues none.\n" + operatorHelp,
		Example: "rerun invoices -lost -wait",
		Flags:   command.BoolFlags("lost", "wait", "dry-run"),
		Run:     o.rerun,
	}, {
		Usage:   "withdraw JOB",
		Does:    "take back a job's reruns",
		Details: "A rerun that is going goes on. A tick that was owed before its rerun is owed as before.\n" + operatorHelp,
		Example: "withdraw invoices",
		Run:     o.withdraw,
	}, {
		Usage:   "next SCHEDULE",
		Does:    "show a schedule's next five ticks",
		Details: "It needs no server and no key.",
		Example: "next 'CRON_TZ=Europe/Berlin 30 2 * * MON-FRI'",
		Run:     o.next,
	}}
}

// jobArgument returns the job's name, for a command that takes no other argument.
func jobArgument(c *cli.Command) (string, error) {
	if c.NArg() > 1 {
		return "", wrongJobArgument(c)
	}
	return firstJobArgument(c)
}

// firstJobArgument returns the job's name, for a command that may take more arguments.
func firstJobArgument(c *cli.Command) (string, error) {
	if wire.CheckJobName(c.Args().First()) != nil {
		return "", wrongJobArgument(c)
	}
	return c.Args().First(), nil
}

func wrongJobArgument(c *cli.Command) error {
	return command.UsageError(c.Name + " takes a job's name: write " + c.UsageText)
}
