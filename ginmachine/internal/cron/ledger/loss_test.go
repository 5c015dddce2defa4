package ledger_test

import (
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
)

func TestTheListOfLosses(t *testing.T) {
	missEach := func(j *job, times ...string) {
		j.rules.CatchUp = 0
		for _, now := range times {
			j.wait(now)
			j.review()
		}
	}
	tell(t, []story{{
		name:  "one outage is one entry",
		steps: func(j *job) { missEach(j, "02:00", "03:00"); j.miss("04:00") },
		want:  view{Missed: 3, Lost: []lost{{First: "01:00", Last: "03:00", Cause: ledger.Overtaken}}},
	}, {
		name:  "a success in between makes two",
		steps: func(j *job) { j.miss("02:00"); j.miss("04:00") },
		want:  view{Missed: 2, Lost: []lost{{First: "03:00", Cause: ledger.Overtaken}, {First: "01:00", Cause: ledger.Overtaken}}},
	}, {
		name:  "so does another cause",
		steps: func(j *job) { missEach(j, "02:00"); j.resume(ledger.ResumeOptions{Skip: true}) },
		want:  view{Missed: 2, Lost: []lost{{First: "02:00", Cause: ledger.Skipped}, {First: "01:00", Cause: ledger.Overtaken}}},
	}, {
		name:  "and another schedule",
		steps: func(j *job) { j.wait("02:00"); j.deploy(halfHourly); j.miss("03:00") },
		want:  view{Missed: 3, Lost: []lost{{First: "02:30", Cause: ledger.Overtaken}, {First: "01:00", Last: "02:00", Cause: ledger.Overtaken}}},
	}, {
		name:  "a later success takes its tick off the list, but not off the count",
		steps: func(j *job) { j.miss("04:00"); j.succeedByHand("02:00") },
		want:  view{Missed: 3, Lost: []lost{{First: "03:00", Cause: ledger.Overtaken}, {First: "01:00", Cause: ledger.Overtaken}}},
	}, {
		name:  "a time that is no tick takes nothing off",
		steps: func(j *job) { j.miss("04:00"); j.succeedByHand("02:30") },
		want:  view{Missed: 3, Lost: []lost{{First: "01:00", Last: "03:00", Cause: ledger.Overtaken}}},
	}})
}

func TestALossWithNoScheduleIsSplitOnlyByOneThatFitsIt(t *testing.T) {
	for _, tc := range []struct {
		name, schedule string
		last           string
		count          int64
		wantEntries    int // after 01:00 has succeeded
		wantCount      int64
	}{
		{name: "it fits", schedule: hourly, last: "03:00", count: 3, wantEntries: 1, wantCount: 2},
		{name: "it lacks the first tick", schedule: "0 0,2,3 * * *", last: "03:00", count: 3, wantEntries: 1, wantCount: 3},
		{name: "it lacks the last tick", schedule: "0,30 1 * * *", last: "03:00", count: 2, wantEntries: 1, wantCount: 2},
		{name: "it has more ticks in between", schedule: halfHourly, last: "03:00", count: 3, wantEntries: 1, wantCount: 3},
		{name: "a single tick needs none", schedule: halfPast, last: "01:00", count: 1},
	} {
		t.Run(tc.name, func(t *testing.T) {
			j := newJob(t)
			j.rules.Schedule = parse(tc.schedule)
			j.wait("03:10")
			l := ledger.New(j.rules, j.now)
			l.AdoptTotals(ledger.Totals{Losses: []ledger.Loss{{First: at("01:00"), Last: at(tc.last), Count: tc.count}}})
			j.save(l)
			for _, tick := range []string{"00:30", "04:00", "01:00"} {
				wantEqual(t, "the entries before "+tick, len(j.load().Losses), 1)
				j.succeedByHand(tick)
			}
			var count int64
			for _, loss := range j.load().Losses {
				count += loss.Count
			}
			wantEqual(t, "the entries", len(j.load().Losses), tc.wantEntries)
			wantEqual(t, "the ticks", count, tc.wantCount)
		})
	}
}
