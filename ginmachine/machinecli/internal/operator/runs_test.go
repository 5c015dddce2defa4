package operator

import (
	"regexp"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

func TestRunsListsEachRunWithItsTickInTheJobsZone(t *testing.T) {
	atDesk(t, func(d *desk) {
		d.deploy(machinecron.Job{Attempts: 1, Run: failsWith("the bank is closed")})
		sleep(day)
		d.post("/due")
		out := d.run("runs invoices", 0)
		if !regexp.MustCompile(`run_\w+ +failed +2000-01-02 00:30:00 CET \(30 min ago\) +1 .* the bank is closed\n`).MatchString(out) {
			t.Errorf("got %s", out)
		}
	})
}
