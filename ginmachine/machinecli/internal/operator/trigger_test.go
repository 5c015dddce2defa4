package operator

import (
	"errors"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestTriggerPrintsTheReplyAndSaysIfItIsAReplay(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{})
		first := d.run("trigger invoices -key k", 0)
		rig.WantText(t, first, `"result":"done"`)
		rig.WantNoText(t, first, "nothing ran")
		rig.WantText(t, d.run("trigger --key=k invoices", 0), "runId", "nothing ran", "use rerun")
		rig.WantText(t, d.run("trigger invoices -due", 0), "nothing is due")
		d.wantTicks("none")
	})
}

func TestTriggerPassesOnTheWarningOfAKeyThatNamesNoTick(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{})
		rig.WantText(t, d.run("trigger invoices -key invoices@1999-12-11", 0), "WARN", "names none")
	})
}

func TestTriggerShowsHowToNameATickForAJobThatRequiresOne(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{RequireTick: true})
		rig.WantText(t, d.run("trigger invoices", 1), "400", "requires a tick", "invoices@2027-01-18T02:30:00Z", "-key", "-due")
		d.run("trigger invoices -key invoices@1999-12-11T00:30:00+01:00", 0)
		d.wantTicks("12-11")
	})
}

func TestTriggerDueWaitsForANetworkThatIsNotUpYet(t *testing.T) {
	for _, tc := range []struct {
		name     string
		api      network
		tokenErr error
	}{
		{name: "the connection is refused", api: refusing},
		{name: "the connection is reset", api: resetting},
		{name: "a sidecar answers 503", api: answering(503, "no healthy upstream")},
		{name: "Clerk cannot be reached", tokenErr: errors.New("network error")},
	} {
		t.Run(tc.name, func(t *testing.T) {
			atDesk(t, func(d *desk) {
				d.deploy(machinecron.Job{})
				sleep(day)
				d.reroute(tc.api)
				d.failTokens(tc.tokenErr)
				trigger := d.start("trigger invoices -due")
				sleep(25 * time.Second)
				d.reroute(nil)
				d.failTokens(nil)
				rig.WantText(d.t, trigger.exit(0), `"result":"done"`)
				d.wantTicks("01-02")
			})
		})
	}
}

func TestTriggerGivesUp(t *testing.T) {
	for _, tc := range []struct {
		name     string
		line     string
		api      network
		tokenErr error
		after    time.Duration
	}{
		{name: "after 30 s with -due", line: "trigger invoices -due", api: refusing, after: 30 * time.Second},
		{name: "at once without -due", line: "trigger invoices", api: refusing},
		{name: "at once if the API refuses", line: "trigger invoices -due", api: answering(403, "")},
		{name: "at once for a wrong key", line: "trigger invoices -due", tokenErr: machineclient.ErrRejected},
	} {
		t.Run(tc.name, func(t *testing.T) {
			atDesk(t, func(d *desk) {
				d.reroute(tc.api)
				d.failTokens(tc.tokenErr)
				start := time.Now()
				d.run(tc.line, 1)
				if took := time.Since(start); took != tc.after {
					d.t.Errorf("it took %s", took)
				}
			})
		})
	}
}
