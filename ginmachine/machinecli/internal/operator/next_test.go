package operator

import (
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestNextShowsFiveTicksInTheirZoneAndAnyWarning(t *testing.T) {
	atDesk(t, func(d *desk) {
		out := d.run("next TZ=Asia/Tokyo 0 0 12 ? * 2", 0)
		rig.WantText(t, out, "IN Asia/Tokyo", "Tue 2000-01-04 12:00:00 JST  2000-01-04 03:00:00 UTC  in 3 days", "Warning: ", "Quartz")
		if n := strings.Count(out, " JST"); n != 5 {
			t.Errorf("got %d ticks", n)
		}
		rig.WantText(t, d.run("next 0 9, 17 * * *", 1), "comma")
	})
}
