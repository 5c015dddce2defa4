package machinecli

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// command is one command, with its help.
type command struct {
	usage   string // its name, arguments and flags
	does    string
	details string
	example string // after the program's name
	flags   []cli.Flag
	run     cli.ActionFunc
}

func boolFlag(name string) []cli.Flag { return []cli.Flag{&cli.BoolFlag{Name: name}} }

const callerVariables = "It needs APP_URL, and a machine's key in CLERK_MACHINE_SECRET_KEY."

const operatorVariables = callerVariables + "\nThe API must list that machine in CRON_OPERATORS."

func commandsOf(service Service) (commands []command) {
	if service.Serve != nil {
		commands = append(commands, command{
			usage:   "dev",
			does:    "run the issuer, the API and the scheduler in one process (the default)",
			details: "It needs no settings, and stays on loopback. It is for trying things out: in production, use serve.",
			example: "dev",
			run:     withVariables(service.dev),
		}, command{
			usage:   "serve [-schedule]",
			does:    "run the API",
			details: "With -schedule it also runs its own scheduler, with the key in CLERK_MACHINE_SECRET_KEY.",
			example: "serve -schedule",
			flags:   boolFlag("schedule"),
			run:     withVariables(service.serve),
		})
	}
	return append(commands, command{
		usage:   "schedule",
		does:    "have the API run each job on its schedule",
		details: callerVariables,
		example: "schedule",
		run:     withVariables(runScheduler),
	}, command{
		usage:   "status [JOB] [-json]",
		does:    "show each job's state; it fails if one is failing or late",
		details: "With a JOB, it shows that one's run, last failure, next retry, owed ticks, reruns and lost ticks.\n" + callerVariables,
		example: "status invoices",
		flags:   boolFlag("json"),
		run:     withVariables(status),
	}, command{
		usage:   "runs JOB [-json]",
		does:    "show a job's latest runs",
		details: callerVariables + "\nOnly an operator sees why a run failed.",
		example: "runs invoices",
		flags:   boolFlag("json"),
		run:     withVariables(runs),
	}, command{
		usage:   "trigger JOB [-key KEY | -due]",
		does:    "run a job once, and wait for it",
		details: "KEY makes a repeat harmless, and JOB@TIME names a tick. With -due it runs only a tick that is due.\n" + callerVariables,
		example: "trigger invoices -key invoices@2027-01-18T02:30:00+01:00",
		flags:   append(boolFlag("due"), &cli.StringFlag{Name: "key"}),
		run:     withVariables(trigger),
	}, command{
		usage:   "pause JOB",
		does:    "start no more of a job's runs",
		details: "A run that is going goes on: cancel stops it.\n" + operatorVariables,
		example: "pause invoices",
		run:     withVariables(pause),
	}, command{
		usage:   "resume JOB [-skip]",
		does:    "end a pause",
		details: "The job's CatchUp says what is made up. With -skip, all that is owed is missed.\n" + operatorVariables,
		example: "resume invoices -skip",
		flags:   boolFlag("skip"),
		run:     withVariables(resume),
	}, command{
		usage:   "cancel JOB",
		does:    "stop a job's run, and give up its tick",
		details: operatorVariables,
		example: "cancel invoices",
		run:     withVariables(cancel),
	}, command{
		usage:   "rerun JOB FROM [TO] [-wait] [-dry-run]",
		does:    "run ticks again, even if they succeeded",
		details: "FROM and TO are included. Each is a time, in RFC 3339 or as runs prints it, or a date for that whole day in the job's zone.\nWith -wait it shows their progress, and fails if one does. With -dry-run it lists them, and queues none.\n" + operatorVariables,
		example: "rerun invoices 2027-01-11 2027-01-17 -wait",
		flags:   append(boolFlag("wait"), boolFlag("dry-run")...),
		run:     withVariables(rerun),
	}, command{
		usage:   "withdraw JOB",
		does:    "take back a job's reruns",
		details: "A rerun that is going goes on. A tick that was owed before its rerun is owed as before.\n" + operatorVariables,
		example: "withdraw invoices",
		run:     withVariables(withdraw),
	}, command{
		usage:   "next SCHEDULE",
		does:    "show a schedule's next five ticks",
		details: "It needs no server and no key.",
		example: "next 'CRON_TZ=Europe/Berlin 30 2 * * MON-FRI'",
		run:     next,
	}, command{
		usage: "token [-opaque] [-kind KIND]",
		does:  "print a token, for curl",
		details: "A machine's token needs its key in CLERK_MACHINE_SECRET_KEY, or the local issuer at LOCAL_ISSUER_URL.\n" +
			"Only the local issuer gives the other kinds: api-key, oauth and user. It also takes -subject ID, -scope SCOPE\n" +
			"(which may be repeated) and -audience, which for a user is the page's origin.",
		example: "token -kind api-key -subject org_acme -scope orders:read",
		flags: append(boolFlag("opaque"), &cli.StringFlag{Name: "kind", Value: kindMachine},
			&cli.StringFlag{Name: "subject"}, &cli.StringSliceFlag{Name: "scope"}, &cli.StringFlag{Name: "audience"}),
		run: withVariables(printToken),
	}, command{
		usage:   "ddl",
		does:    "print the SQL store's tables, for a role that may not create them",
		details: "Their names start with CRON_STORE_PREFIX.",
		example: "ddl | psql billing",
		run:     withVariables(printDDL),
	}, command{
		usage:   "issuer",
		does:    "run the local issuer alone",
		details: "It listens at ADDR or PORT, and prints the variables that make a service trust it.\nWhoever reaches it can mint, so it is not for production.",
		example: "issuer",
		run:     withVariables(serveIssuer),
	}, command{
		usage:   "healthcheck",
		does:    "probe the server at ADDR or PORT",
		details: "It asks /readyz, for an image that has no curl.",
		example: "healthcheck",
		run:     withVariables(healthcheck),
	})
}

func (c command) forLibrary() *cli.Command {
	sentence := strings.ToUpper(c.does[:1]) + c.does[1:] + "."
	return &cli.Command{
		Name:               strings.Fields(c.usage)[0],
		UsageText:          c.usage,
		Description:        fmt.Sprintf("%s\n%s\n\nExample:\n  %s %s", sentence, c.details, filepath.Base(os.Args[0]), c.example),
		CustomHelpTemplate: commandHelp,
		HideHelpCommand:    true, // a job may have that name
		Flags:              c.flags,
		OnUsageError:       asUsageError,
		CommandNotFound:    showOwnHelp,
		Action:             c.run,
	}
}

// showOwnHelp answers -h after an argument, which the library takes for a topic.
func showOwnHelp(ctx context.Context, c *cli.Command, _ string) {
	_ = cli.ShowCommandHelp(ctx, c.Root(), c.Name) // the command is known
}

func overview(commands []command) string {
	var list strings.Builder
	for _, c := range commands {
		fmt.Fprintf(&list, "  %-38s %s\n", c.usage, c.does)
	}
	return "Commands:\n" + list.String() + "\nAdd -h to a command for more, with an example.\n"
}

// withVariables loads the file .env and sets up the log before a command runs.
func withVariables(run func(context.Context, *cli.Command, *variables) error) cli.ActionFunc {
	return func(ctx context.Context, c *cli.Command) error {
		v, err := loadVariables()
		if err != nil {
			return err
		}
		return run(ctx, c, v)
	}
}

func wantNoArguments(c *cli.Command) error {
	if c.Args().Present() {
		return usageError(c.Name + " takes no arguments")
	}
	return nil
}

// jobArgument returns the first argument, if no more than that many follow it.
func jobArgument(c *cli.Command, more int) (string, error) {
	if wire.CheckJobName(c.Args().First()) != nil || c.NArg() > 1+more {
		return "", usageError(c.Name + " takes a job's name: write " + c.UsageText)
	}
	return c.Args().First(), nil
}
