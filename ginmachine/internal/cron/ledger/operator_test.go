package ledger_test

import (
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

func TestWhatAnOperatorsActDoes(t *testing.T) {
	skip := ledger.ResumeOptions{Skip: true}
	tell(t, []story{{
		name:  "a resume makes up what came during the pause",
		steps: func(j *job) { j.pause(); j.wait("02:00"); j.resume(ledger.ResumeOptions{}) },
		want:  view{Owed: []string{"01:00", "02:00"}},
	}, {
		name:  "a skip misses it, and drops the reruns",
		steps: func(j *job) { j.pause(); j.wait("02:00"); j.rerun("00:00", "01:00"); j.resume(skip) },
		want:  view{Missed: 2, Lost: []lost{{First: "01:00", Last: "02:00", Cause: ledger.Skipped}}, Tallies: []tally{{Dropped: 2}}},
	}, {
		name:  "the running tick may still succeed",
		steps: func(j *job) { j.wait("01:00"); j.begin(); j.resume(skip); j.end(store.Succeeded) },
	}, {
		name:  "but gets no more attempts",
		steps: func(j *job) { j.wait("01:00"); j.begin(); j.resume(skip); j.end(store.Failed) },
		want:  view{State: "failing", Missed: 1, Lost: []lost{{First: "01:00", Cause: ledger.Skipped}}},
	}, {
		name:  "a plain resume leaves it its attempts",
		steps: func(j *job) { j.wait("01:00"); j.begin(); j.resume(ledger.ResumeOptions{}); j.end(store.Failed) },
		want:  view{State: "failing", Owed: []string{"01:00"}},
	}, {
		name:  "a cancelled tick has failed",
		steps: func(j *job) { j.wait("01:00"); j.begin(); j.cancel(); j.end(store.Cancelled) },
		want:  view{State: "failing", Failed: 1, Lost: []lost{{First: "01:00", Cause: ledger.CancelledByOperator}}},
	}, {
		name:  "unless its run succeeds all the same",
		steps: func(j *job) { j.wait("01:00"); j.begin(); j.cancel(); j.end(store.Succeeded) },
	}})
}

func TestASecondPauseKeepsTheFirstOnesTime(t *testing.T) {
	j := newJob(t)
	j.pause()
	j.wait("01:00")
	j.pause()
	wantEqual(t, "paused since", clock(j.load().Paused.At), "00:00")
}

func TestAResumeSaysWhatItDropped(t *testing.T) {
	j := newJob(t)
	j.wait("01:00")
	for _, want := range []string{"skipped 1 tick", "skipped 0 ticks, dropped 1 rerun"} {
		j.resume(ledger.ResumeOptions{Skip: true})
		wantEqual(t, "the detail", j.events.Act.Detail, want)
		j.rerun("00:00", "00:00")
	}
}

func TestCancelStopsOnlyTheRunThatHoldsTheLock(t *testing.T) {
	for _, tc := range []struct {
		name string
		open *ledger.OpenRun
		want error
	}{
		{name: "the open run", open: &ledger.OpenRun{RunID: "owner", Attempt: 1}},
		{name: "no run is open", want: ledger.ErrNotCancellable},
		{name: "another run is open", open: &ledger.OpenRun{RunID: "other", Attempt: 1}, want: ledger.ErrNotCancellable},
		{name: "the run is on cd52032", open: &ledger.OpenRun{RunID: "owner"}, want: ledger.ErrNotCancellable},
	} {
		t.Run(tc.name, func(t *testing.T) {
			l := newJob(t).load()
			l.AdoptOpenRun(tc.open)
			wantEqual(t, "the error", l.Cancel(ledger.Act{MachineID: "mch_op"}, "owner"), tc.want)
			wantEqual(t, "it is cancelled", l.Open != nil && l.Open.CancelledBy == "mch_op", tc.want == nil)
		})
	}
}
