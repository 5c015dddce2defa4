package ledger_test

import (
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

func TestWhatARewindTakesBack(t *testing.T) {
	// rewindAt corrects the clock, and resumes the job.
	rewindAt := func(j *job, now string, history ...store.Run) {
		j.wait(now)
		j.resume(ledger.ResumeOptions{ClockIsRight: true, History: history})
	}
	tell(t, []story{{
		name:  "future ticks are no longer owed",
		steps: func(j *job) { j.wait("05:00"); j.review(); rewindAt(j, "02:00") },
		want:  view{State: "late", Owed: []string{"01:00", "02:00"}},
	}, {
		name:  "or lost, though their count stays",
		steps: func(j *job) { j.miss("05:00"); rewindAt(j, "02:30") },
		want:  view{Missed: 4, Lost: []lost{{First: "01:00", Last: "02:00", Cause: ledger.Overtaken}}},
	}, {
		name: "a past loss stays listed even if its schedule is not known",
		steps: func(j *job) {
			j.edit(func(l *ledger.Ledger) {
				l.AdoptTotals(ledger.Totals{Losses: []ledger.Loss{{First: at("00:07"), Last: at("00:07"), Count: 1}}})
			})
			j.bill("05:00")
			rewindAt(j, "00:30")
		},
		want: view{Lost: []lost{{First: "00:07"}}},
	}, {
		name:  "future reruns are dropped",
		steps: func(j *job) { j.bill("02:00"); j.rerun("01:00", "02:00"); rewindAt(j, "01:30") },
		want:  view{Reruns: []string{"01:00"}, Tallies: []tally{{Dropped: 1, Pending: 1}}},
	}, {
		name: "a future tick runs at its time, unless the history shows that it has succeeded",
		steps: func(j *job) {
			j.bill("03:00")
			rewindAt(j, "00:30", store.Run{Tick: at("02:00"), Outcome: store.Succeeded}, store.Run{Tick: at("03:00"), Outcome: store.Failed})
			j.wait("03:00")
		},
		want: view{State: "late", Owed: []string{"01:00", "03:00"}},
	}, {
		name: "the history does not settle a past tick",
		steps: func(j *job) {
			j.wait("03:00")
			j.review()
			rewindAt(j, "01:00", store.Run{Tick: at("01:00"), Outcome: store.Succeeded})
		},
		want: view{Owed: []string{"01:00"}},
	}, {
		name: "a future tick's failure is forgotten",
		steps: func(j *job) {
			j.bill("01:00")
			j.wait("02:00")
			j.failForGood()
			j.succeedByHand("00:00")
			rewindAt(j, "01:30")
		},
		want: view{Failed: 1},
	}, {
		name:  "but not a past tick's",
		steps: func(j *job) { j.wait("03:00"); j.failForGood(); j.succeedByHand("00:00"); rewindAt(j, "01:30") },
		want:  view{State: "failing", Failed: 1, Lost: []lost{{First: "01:00", Cause: ledger.Permanent}}},
	}, {
		name:  "a difference of up to a minute is left alone",
		steps: func(j *job) { j.bill("01:00"); rewindAt(j, "00:59"); j.wait("01:00") },
	}, {
		name:  "and so is all else, if this clock may be the wrong one",
		steps: func(j *job) { j.bill("01:00"); j.wait("00:30"); j.resume(ledger.ResumeOptions{}); j.wait("01:00") },
	}})
}

func TestARewindEndsOnlyAWaitThatTheWrongClockHasSet(t *testing.T) {
	for _, tc := range []struct{ name, failedAt, wantDueAt string }{
		{name: "set in the future", failedAt: "05:00", wantDueAt: "01:10"},
		{name: "set in the past", failedAt: "01:00", wantDueAt: "01:30"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			j := newJob(t)
			j.wait(tc.failedAt)
			j.begin()
			j.endWith(store.Failed, ledger.Advice{Wait: new(30 * time.Minute)})
			j.wait("05:00")
			j.review()
			j.wait("01:10")
			j.resume(ledger.ResumeOptions{ClockIsRight: true})
			wantEqual(t, "due at", clock(j.load().DueAt()), tc.wantDueAt)
		})
	}
}

func TestARewindLeavesNoTimeInTheFuture(t *testing.T) {
	j := newJob(t)
	j.succeedByHand("00:00")
	j.rules.CatchUp = 0
	j.wait("05:00")
	j.review()
	j.wait("02:30")
	j.resume(ledger.ResumeOptions{ClockIsRight: true})
	l := j.load()
	wantEqual(t, "the times", []string{clock(l.LastSuccess), clock(l.LastLoss), clock(l.Losses[0].Found)}, []string{"00:00", "02:30", "02:30"})
}
