package machinecli

import (
	"context"
	"slices"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/command"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/operator"
)

// commands returns the program's commands, in the order of its help.
func (a *app) commands() []command.Command {
	scheduler := command.Command{
		Usage:   "schedule",
		Does:    "have the API run each job on its schedule",
		Details: operator.CallerHelp,
		Example: "schedule",
		Run:     a.action(a.schedule),
	}
	return slices.Concat(a.serviceCommands(), []command.Command{scheduler}, operator.Commands(a.out, a.connect), a.tools())
}

// serviceCommands run the program's own API. machinectl has none.
func (a *app) serviceCommands() []command.Command {
	if a.service.Serve == nil {
		return nil
	}
	return []command.Command{{
		Usage:   "dev",
		Does:    "run the issuer, the API and the scheduler in one process (the default)",
		Details: "It needs no settings, and stays on loopback. It is for trying things out: in production, use serve.",
		Example: "dev",
		Run:     a.action(a.dev),
	}, {
		Usage:   "serve [-schedule]",
		Does:    "run the API",
		Details: "With -schedule it also runs its own scheduler, with the key in CLERK_MACHINE_SECRET_KEY.",
		Example: "serve -schedule",
		Flags:   command.BoolFlags("schedule"),
		Run:     a.action(a.serve),
	}}
}

func (a *app) tools() []command.Command {
	return []command.Command{{
		Usage: "token [-opaque] [-kind KIND]",
		Does:  "print a token, for curl",
		Details: "A machine's token needs its key in CLERK_MACHINE_SECRET_KEY, or the local issuer at LOCAL_ISSUER_URL.\n" +
			"Only the local issuer gives the other kinds: api-key, oauth and user. It also takes -subject ID, -scope SCOPE\n" +
			"(which may be repeated) and -audience, which for a user is the page's origin.\n" +
			"For a member of an organization, a user takes -org ID, -role ROLE and -permission PERMISSION (which may be repeated).",
		Example: "token -kind user -org org_acme -permission org:orders:read",
		Flags:   tokenFlags(),
		Run:     a.action(a.token),
	}, {
		Usage:   "ddl",
		Does:    "print the SQL store's tables, for a role that may not create them",
		Details: "Their names start with CRON_STORE_PREFIX.",
		Example: "ddl | psql billing",
		Run:     a.action(a.ddl),
	}, {
		Usage:   "issuer",
		Does:    "run the local issuer alone",
		Details: "It listens at ADDR or PORT, and prints the variables that make a service trust it.\nWhoever reaches it can mint, so it is not for production.",
		Example: "issuer",
		Run:     a.action(a.issuer),
	}, {
		Usage:   "healthcheck",
		Does:    "probe the server at ADDR or PORT",
		Details: "It asks /readyz, for an image that has no curl.",
		Example: "healthcheck",
		Run:     a.action(a.healthcheck),
	}, {
		Usage:   "version",
		Does:    "print the library's commit or version, and Go's",
		Details: "It needs no settings.",
		Example: "version",
		Run:     a.version,
	}}
}

// action adapts a command that reads variables and takes no arguments.
func (a *app) action(run cli.ActionFunc) cli.ActionFunc {
	return func(ctx context.Context, c *cli.Command) error {
		if err := command.WantNoArguments(c); err != nil {
			return err
		}
		if err := a.loadVariables(); err != nil {
			return err
		}
		return run(ctx, c)
	}
}
