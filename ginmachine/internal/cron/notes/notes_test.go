package notes_test

import (
	"slices"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/notes"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

func TestTheNotesSayWhatAJobIsDoing(t *testing.T) {
	zone := time.FixedZone("CET", 3600)
	now := time.Date(2027, 1, 18, 12, 0, 0, 0, time.UTC)
	pause := &wire.Act{MachineID: "mch_a", At: now.Add(-3 * time.Hour)}
	const paused = "by mch_a since 2027-01-18 10:00:00 CET (3 h ago)"

	for _, tc := range []struct {
		name string
		job  wire.ListedJob
		want []string
	}{
		{name: "idle"},
		{name: "paused", job: wire.ListedJob{Paused: pause}, want: []string{paused}},
		{name: "running", job: wire.ListedJob{RunningRunID: "run_1"}, want: []string{"running as run_1"}},
		{name: "running with progress", job: wire.ListedJob{RunningRunID: "run_1", Progress: "3 of 9"}, want: []string{"running as run_1: 3 of 9"}},
		{name: "a tick that has waited a minute is not late", job: wire.ListedJob{LateMs: 60_000}},
		{name: "late", job: wire.ListedJob{LateMs: 61_000}, want: []string{"a tick has been waiting for 61 s"}},
		{name: "a problem explains the delay", job: wire.ListedJob{LateMs: 61_000, Problem: "a clock was ahead"}, want: []string{"a clock was ahead"}},
		{name: "a retry to come", job: wire.ListedJob{RetryAt: now.Add(5 * time.Minute)}, want: []string{"retry in 5 min"}},
		{name: "a retry that is due", job: wire.ListedJob{RetryAt: now}},
		{name: "a paused job is not retried", job: wire.ListedJob{Paused: pause, RetryAt: now.Add(time.Hour)}, want: []string{paused}},
		{
			name: "reruns are counted apart from owed ticks",
			job:  wire.ListedJob{OwedTicks: 3, RerunTicks: 1, Owed: []wire.Ticks{{First: now}}, Reruns: []wire.Ticks{{First: now.Add(-time.Hour)}}},
			want: []string{"owes 2 ticks, from 2027-01-18 13:00:00 CET", "1 rerun queued, from 2027-01-18 12:00:00 CET"},
		},
		{name: "a count with no list", job: wire.ListedJob{OwedTicks: 2, RerunTicks: 2}, want: []string{"2 reruns queued"}},
	} {
		if got := notes.Of(tc.job, zone, now); !slices.Equal(got, tc.want) {
			t.Errorf("%s: got %q, want %q", tc.name, got, tc.want)
		}
	}
}
