package command

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestTheExitStatusAndTheTextTellSuccessFromFailureAndWrongUsage(t *testing.T) {
	for _, tc := range []struct {
		line   string
		err    error // what the command returns
		status int
		stdout string
		stderr string
	}{
		{line: "greet", stdout: "hello"},
		{line: "greet help", stdout: "hello"},
		{line: "help", stdout: "  greet [NAME]  say hello\n"},
		{line: "help greet", stdout: "Say hello."},
		{line: "greet you -h", stdout: "Example:\n  app greet you"},
		{line: "greet", err: errors.New("one\x1b\ntwo"), status: 1, stdout: "hello", stderr: `msg="one\\x1b\ntwo"`},
		{line: "greet", err: UsageError("too\x1b loud"), status: 2, stdout: "hello", stderr: "wrong usage: too\\x1b loud\n\nCommands:"},
		{line: "", status: 2, stderr: "name a command"},
		{line: "HUSH", status: 2, stderr: "no such command"},
		{line: "HUSH -h", status: 2, stderr: "no such command"},
		{line: "-HUSH", status: 2, stderr: "no such command"},
		{line: "greet -HUSH", status: 2, stderr: "a flag is unknown or lacks its value: write greet [NAME]"},
	} {
		t.Run(tc.line, func(t *testing.T) {
			var stdout, stderr rig.Log
			out := NewOutput(&stdout)
			greet := Command{Usage: "greet [NAME]", Does: "say hello", Example: "greet you", Run: func(context.Context, *cli.Command) error {
				out.Say("hello")
				return tc.err
			}}
			program := Program{Commands: []Command{greet}, Out: out, Stderr: &stderr, Log: stderr.Logger}
			if got := program.Run(t.Context(), strings.Fields("/bin/app "+tc.line)); got != tc.status {
				t.Errorf("got exit status %d", got)
			}
			rig.WantText(t, stdout.String(), tc.stdout)
			rig.WantText(t, stderr.String(), tc.stderr)
			rig.WantNoText(t, stdout.String()+stderr.String(), "HUSH")
		})
	}
}
