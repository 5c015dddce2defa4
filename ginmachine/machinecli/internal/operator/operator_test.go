package operator

import (
	"context"
	"encoding/json"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestThePackageImportsNeitherTheEngineNorTheLedger(t *testing.T) {
	out, err := exec.Command(rig.Need(t, "go"), "list", "-deps", ".").Output()
	if err != nil {
		t.Fatal(err)
	}
	rig.WantText(t, string(out), "/internal/cron/wire\n")
	rig.WantNoText(t, string(out), "/internal/cron/engine\n", "/internal/cron/ledger\n")
}

func TestWrongUsageIsFoundBeforeAnyCall(t *testing.T) {
	for _, tc := range []struct{ line, want string }{
		{line: "trigger", want: "job's name"},
		{line: "trigger invoices other", want: "job's name"},
		{line: "trigger ../whoami", want: "job's name"},
		{line: "trigger " + strings.Repeat("j", 65), want: "job's name"},
		{line: "trigger invoices -due -key k", want: "-key KEY or -due"},
		{line: "status a b", want: "job's name"},
		{line: "pause", want: "write pause JOB"},
		{line: "rerun -lost", want: "job's name"},
		{line: "rerun invoices", want: "either -lost, or a range"},
		{line: "rerun invoices 1999-12-11 -lost", want: "either -lost, or a range"},
		{line: "rerun invoices yesterday", want: "2027-01-18"},
		{line: "next", want: "takes a schedule"},
	} {
		atDesk(t, func(d *desk) {
			d.reroute(func(r *http.Request) (*http.Response, error) {
				t.Errorf("%s made a call", tc.line)
				return resetting(r)
			})
			rig.WantText(t, d.run(tc.line, 2), tc.want)
		})
	}
}

func TestAJobsTextCannotControlTheTerminal(t *testing.T) {
	const hostile = "\x1b[2J\u009b\u202e\r\n\t"
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{Attempts: 1, Run: failsWith("broken" + hostile)})
		d.schedule()
		out := d.run("rerun invoices 1999-12-11 -wait", 1) + d.run("trigger invoices", 1) +
			d.run("status", 1) + d.run("status invoices", 1) + d.run("status -json", 1) + d.run("runs invoices", 0)
		rig.WantText(t, out, `broken\x1b[2J\u009b\u202e\r\n\t`)

		asJSON := d.run("runs -json invoices", 0)
		var history wire.History
		if err := json.Unmarshal([]byte(asJSON), &history); err != nil || history.Runs[0].Reason != "broken"+hostile {
			t.Errorf("got %v from %s", err, asJSON)
		}

		d.deploy(machinecron.Job{Run: func(context.Context, machinecron.Run) (any, error) { return hostile, nil }})
		rig.WantNoText(t, out+asJSON+d.run("trigger invoices", 0), "\x1b", "\u009b", "\u202e", "\r", "\t")
	})
}
