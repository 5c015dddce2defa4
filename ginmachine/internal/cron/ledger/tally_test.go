package ledger_test

import (
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

func TestWhichRequestsAreKept(t *testing.T) {
	for _, tc := range []struct {
		name     string
		finished bool
		want     int
	}{
		{name: "20 that have finished", finished: true, want: 20},
		{name: "100 that still have ticks to run", want: 100},
	} {
		t.Run(tc.name, func(t *testing.T) {
			j := newJob(t)
			var latest ledger.Queued
			for range tc.want + 1 {
				latest, _ = j.tryRerun(at("00:00"), at("00:00"))
				if tc.finished {
					j.run(store.Succeeded)
				}
			}
			tallies := j.load().RerunTallies()
			wantEqual(t, "the number", len(tallies), tc.want)
			wantEqual(t, "the first", tallies[0].ID, latest.ID)
		})
	}
}
