package operator

import (
	"errors"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAMachineThatIsNoOperatorIsToldWhereToBeListed(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{})
		d.machine = "mch_other"
		for _, line := range []string{"pause invoices", "resume invoices", "cancel invoices", "withdraw invoices", "rerun invoices 1999-12-11", "rerun invoices -lost"} {
			rig.WantText(t, d.run(line, 1), "403", "This machine is mch_other: add that ID to the API's CRON_OPERATORS")
		}
	})
}

func TestAnErrorNamesTheNextStep(t *testing.T) {
	for _, tc := range []struct {
		line string
		api  network // nil for the real one
		want string
	}{
		{line: "pause typo", want: "status lists the jobs"},
		{line: "status typo", want: "no such job for the machine mch_operator"},
		{line: "cancel invoices", want: "status shows what the job is doing"},
		{line: "status", api: answering(401, ""), want: "Check that CLERK_MACHINE_SECRET_KEY"},
		{line: "runs invoices", api: answering(403, ""), want: "add that ID to the API's CRON_MACHINES"},
		{line: "status", api: answering(404, ""), want: "check APP_URL and CRON_PATH"},
		{line: "pause invoices", api: answering(503, ""), want: "Try again once that is mended"},
		{line: "status", api: refusing, want: "Check APP_URL"},
	} {
		atDesk(t, func(d *desk) {
			d.deploy(machinecron.Job{})
			d.reroute(tc.api)
			rig.WantText(t, d.run(tc.line, 1), tc.want)
		})
	}
}

func TestAFailureToMintIsNotBlamedOnTheAPI(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.failTokens(errors.New("no answer from Clerk"))
		if got := d.run("status", 1); got != "ERROR no answer from Clerk\n" {
			t.Errorf("got %q", got)
		}
	})
}
