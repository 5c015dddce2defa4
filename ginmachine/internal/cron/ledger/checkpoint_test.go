package ledger_test

import (
	"testing"
	"time"
)

func TestALedgerIsBehindOnlyIfItLacksWhatWasSeen(t *testing.T) {
	pauses := func(n int) func(*job) {
		return func(j *job) {
			for range n {
				j.now = j.now.Add(time.Second)
				j.pause()
			}
		}
	}
	for _, tc := range []struct {
		name          string
		before, later func(*job)
		wantNoticed   bool // if the store goes back from later to before
	}{
		{name: "a run", before: pauses(0), later: func(j *job) { j.bill("01:00") }, wantNoticed: true},
		{name: "a loss", before: pauses(0), later: func(j *job) { j.rules.CatchUp = 0; j.wait("02:00"); j.review() }, wantNoticed: true},
		{name: "the first act", before: pauses(0), later: pauses(1), wantNoticed: true},
		{name: "an act after many", before: pauses(10), later: pauses(1), wantNoticed: true},
		{name: "more acts than the list holds", before: pauses(1), later: pauses(11), wantNoticed: true},
		{name: "only new ticks, which are enqueued again", before: pauses(1), later: func(j *job) { j.wait("01:00"); j.review() }},
	} {
		t.Run(tc.name, func(t *testing.T) {
			j := newJob(t)
			tc.before(j)
			earlier := j.load()
			tc.later(j)
			wantEqual(t, "going forward is noticed", j.load().IsBehind(earlier.Checkpoint()), false)
			wantEqual(t, "going back is noticed", earlier.IsBehind(j.load().Checkpoint()), tc.wantNoticed)
		})
	}
}
