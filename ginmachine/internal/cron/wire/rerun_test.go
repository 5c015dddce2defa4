package wire_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/schedule"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

func TestWhichTicksARangeHas(t *testing.T) {
	hourly, _ := schedule.Parse("@hourly")
	now := time.Date(2027, 3, 1, 0, 10, 0, 0, time.UTC)
	const m, h = time.Minute, time.Hour
	for _, tc := range []struct {
		name      string
		from, to  time.Duration // from now
		wantCount int64
		wantError string
	}{
		{name: "both ends are included", from: -130 * m, to: -10 * m, wantCount: 3},
		{name: "it may end in the future, before the next tick", from: -10 * m, to: 49 * m, wantCount: 1},
		{name: "but not at that tick", from: -10 * m, to: 50 * m, wantError: "in the future, at 2027-03-01T01:00:00Z"},
		{name: "or lie in the future", from: 2 * h, to: 3 * h, wantError: "in the future, at 2027-03-01T03:00:00Z"},
		{name: "no tick", from: -9 * m, wantError: "no tick"},
		{name: "backwards", to: -h, wantError: "before from"},
		{name: "the most ticks", from: -1000 * h, wantCount: 1000},
		{name: "one more", from: -1001 * h, wantError: "1001 ticks"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			ticks, err := wire.RerunRange(hourly, now.Add(tc.from), now.Add(tc.to), now)
			if ticks.Count != tc.wantCount || (err == nil) != (tc.wantError == "") || !strings.Contains(fmt.Sprint(err), tc.wantError) {
				t.Errorf("got %+v and %v", ticks, err)
			}
		})
	}
}
