package ledger_test

import (
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

func TestTotalsFromAnotherRelease(t *testing.T) {
	ran := map[store.Outcome]int64{store.Succeeded: 1}
	for _, tc := range []struct {
		name                  string
		totals                ledger.Totals
		wantLoss, wantLastRun bool
	}{
		{name: "unchanged", totals: ledger.Totals{Runs: ran}, wantLastRun: true},
		{name: "a missed tick", totals: ledger.Totals{Runs: ran, Missed: 1}, wantLoss: true, wantLastRun: true},
		{name: "a failed tick", totals: ledger.Totals{Runs: ran, Failed: 1}, wantLoss: true, wantLastRun: true},
		{name: "a later run", totals: ledger.Totals{Runs: map[store.Outcome]int64{store.Succeeded: 2}}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			j := newJob(t)
			j.bill("01:00")
			l := j.load()
			l.UpdateTotals(tc.totals)
			wantEqual(t, "a loss is noted", l.LastLoss.Equal(j.now), tc.wantLoss)
			wantEqual(t, "the last run is kept", l.LastRun != nil, tc.wantLastRun)
		})
	}
}

func TestAnOpenRunFromAnotherRelease(t *testing.T) {
	for _, tc := range []struct {
		name      string
		run, want *ledger.OpenRun
	}{
		{name: "none"},
		{name: "another run", run: &ledger.OpenRun{Token: "other"}, want: &ledger.OpenRun{Token: "other"}},
		{name: "the same run, now stuck", run: &ledger.OpenRun{Token: "own", StuckAs: store.TimedOut}, want: &ledger.OpenRun{Token: "own", Attempt: 1, StuckAs: store.TimedOut}},
	} {
		l := newJob(t).load()
		l.Begin(ledger.OpenRun{Token: "own"})
		l.AdoptOpenRun(tc.run)
		wantEqual(t, tc.name, l.Open, tc.want)
	}
}

func TestTriesFromAnotherRelease(t *testing.T) {
	for _, tc := range []struct {
		name, tick string
		tries      ledger.Tries
		wantState  string
	}{
		{name: "a tick that waits for a retry", tick: "01:00", tries: ledger.Tries{Attempts: 1, RetryAt: at("01:01")}, wantState: "failing"},
		{name: "one that is running", tick: "01:00", tries: ledger.Tries{Attempts: 1}, wantState: "ok"},
		{name: "one that is not owed", tick: "02:00", tries: ledger.Tries{Attempts: 1, RetryAt: at("02:01")}, wantState: "ok"},
	} {
		j := newJob(t)
		j.wait("01:00")
		l, _ := j.reviewed()
		l.AdoptTries(at(tc.tick), tc.tries)
		wantEqual(t, tc.name, l.State(false), tc.wantState)
	}
}

func TestALastRunFromAnotherRelease(t *testing.T) {
	for _, tc := range []struct {
		name      string
		run       store.Run
		wantState string
	}{
		{name: "a success", run: store.Run{Outcome: store.Succeeded}, wantState: "ok"},
		{name: "a failure", run: store.Run{Tick: at("01:00"), Outcome: store.Failed}, wantState: "failing"},
		{name: "a cancelled run that will be retried", run: store.Run{Tick: at("01:00"), Outcome: store.Cancelled}, wantState: "ok"},
		{name: "one that will not", run: store.Run{Outcome: store.Cancelled}, wantState: "failing"},
	} {
		j := newJob(t)
		j.wait("01:00")
		l, _ := j.reviewed()
		l.AdoptLastRun(tc.run)
		wantEqual(t, tc.name, l.State(false), tc.wantState)
	}
}

func TestALossFromAnotherReleaseIsDatedByItsLastTick(t *testing.T) {
	l := newJob(t).load()
	l.AdoptTotals(ledger.Totals{Losses: []ledger.Loss{{First: at("01:00"), Last: at("02:00"), Count: 2}}})
	wantEqual(t, "the last loss", clock(l.LastLoss), "02:00")
}

func TestATickWithAttemptsHasStartedEvenWithoutATime(t *testing.T) {
	j := newJob(t)
	j.wait("01:00")
	j.review()
	j.edit(func(l *ledger.Ledger) { l.AdoptTries(at("01:00"), ledger.Tries{Attempts: 1}) })
	j.rules.StartWithin = time.Minute
	j.wait("01:30")
	j.want(view{State: "late", Owed: []string{"01:00"}})
}
