package ledger_test

import (
	"slices"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

func TestHowARunsEndCounts(t *testing.T) {
	tell(t, []story{{
		name:  "a success settles its tick",
		steps: func(j *job) { j.wait("01:00"); j.run(store.Succeeded) },
	}, {
		name:  "a failure leaves it owed",
		steps: func(j *job) { j.wait("01:00"); j.run(store.Failed) },
		want:  view{State: "failing", Owed: []string{"01:00"}},
	}, {
		name:  "until its attempts are used up",
		steps: func(j *job) { j.wait("01:00"); j.run(store.Cancelled, store.Panicked) },
		want:  view{State: "failing", Failed: 1, Lost: []lost{{First: "01:00", Cause: ledger.OutOfAttempts}}},
	}, {
		name:  "or its job gives up",
		steps: func(j *job) { j.wait("01:00"); j.failForGood() },
		want:  view{State: "failing", Failed: 1, Lost: []lost{{First: "01:00", Cause: ledger.Permanent}}},
	}, {
		name: "also in a run by hand",
		steps: func(j *job) {
			j.wait("01:00")
			j.beginByHand(at("01:00"))
			j.endWith(store.Failed, ledger.Advice{GiveUp: true})
		},
		want: view{State: "failing", Failed: 1, Lost: []lost{{First: "01:00", Cause: ledger.Permanent}}},
	}, {
		name: "runs by hand use no attempt",
		steps: func(j *job) {
			j.wait("01:00")
			for range 3 {
				j.beginByHand(at("01:00"))
				j.end(store.Failed)
			}
		},
		want: view{State: "failing", Owed: []string{"01:00"}},
	}, {
		name:  "a commit settles the tick while its run goes on",
		steps: func(j *job) { j.wait("01:00"); j.begin(); j.commit() },
		want:  view{State: "running"},
	}, {
		name: "the success of a run that was abandoned still settles its tick",
		steps: func(j *job) {
			j.rules.Attempts = 1
			j.wait("01:00")
			token := j.begin()
			j.edit((*ledger.Ledger).Abandon)
			j.review()
			j.report(token, store.Succeeded)
			j.succeedByHand("00:00")
		},
		want: view{Failed: 1},
	}, {
		name: "a tick is given up also when a withdrawal has put an older one in front of it",
		steps: func(j *job) {
			j.rules.Attempts = 1
			j.wait("02:00")
			j.rerun("01:00", "01:00")
			j.begin()
			j.withdraw()
			j.end(store.Failed)
		},
		want: view{State: "failing", Owed: []string{"01:00"}, Failed: 1, Lost: []lost{{First: "02:00", Cause: ledger.OutOfAttempts}}, Tallies: []tally{{Dropped: 1}}},
	}, {
		name: "a last attempt is not given up when another run reports",
		steps: func(j *job) {
			j.rules.Attempts = 1
			j.wait("01:00")
			j.begin()
			j.report("another", store.Failed)
		},
		want: view{State: "running", Owed: []string{"01:00"}},
	}})
}

// report records the end of a run of the tick at 01:00. The run may no longer be open.
func (j *job) report(token string, outcome store.Outcome) {
	j.edit(func(l *ledger.Ledger) {
		l.End(token, store.Run{Tick: at("01:00"), StartedAt: j.now, Outcome: outcome}, ledger.Advice{})
	})
}

func TestALastAttemptIsGivenUpInTheWriteThatEndsIt(t *testing.T) {
	j := newJob(t)
	j.rules.Attempts = 1
	j.wait("01:00")
	j.run(store.Failed)
	wantEqual(t, "the stored count", j.load().Failed, 1)
	wantEqual(t, "the losses to log", len(j.events.Losses), 1)
}

func TestTheWaitBeforeARetry(t *testing.T) {
	j := newJob(t)
	j.rules.Attempts = 9
	j.wait("01:00")
	for attempt, want := range []time.Duration{10 * time.Second, time.Minute, 5 * time.Minute, 30 * time.Minute, 30 * time.Minute} {
		j.begin()
		wantEqual(t, "the attempt", j.load().Open.Attempt, attempt+1)
		j.end(store.Failed)
		wantEqual(t, "the wait", j.load().RetryAt().Sub(j.now), want)
		j.now = j.now.Add(want)
	}
	j.run(store.Cancelled)
	wantEqual(t, "the retry after a deploy", clock(j.load().RetryAt()), "")
	j.beginByHand(at("01:00"))
	j.end(store.Failed)
	wantEqual(t, "the retry after a run by hand", clock(j.load().RetryAt()), "")
}

func TestARunThatNeverStartedCostsNothing(t *testing.T) {
	for _, tc := range []struct {
		name   string
		failed int // attempts before it
		begin  func(*job)
	}{
		{name: "a first attempt", begin: func(j *job) { j.begin() }},
		{name: "a second attempt", failed: 1, begin: func(j *job) { j.begin() }},
		{name: "a run by hand", failed: 1, begin: func(j *job) { j.beginByHand(at("01:00")) }},
		{name: "a run for no tick", begin: func(j *job) { j.beginByHand(time.Time{}) }},
	} {
		t.Run(tc.name, func(t *testing.T) {
			j := newJob(t)
			j.wait("01:00")
			j.review()
			j.run(slices.Repeat([]store.Outcome{store.Cancelled}, tc.failed)...)
			before := j.stored
			tc.begin(j)
			j.edit((*ledger.Ledger).UndoBegin)
			wantEqual(t, "the ledger", j.stored, before)
		})
	}
}

func TestAnEndThatIsRecordedTwiceCountsOnce(t *testing.T) {
	j := newJob(t)
	j.wait("01:00")
	token := j.begin()
	j.end(store.Failed)
	wantEqual(t, "the open run's token", j.load().OpenToken(), "")
	before := j.stored
	j.report(token, store.Failed)
	wantEqual(t, "the ledger", j.stored, before)
}

func TestTheLedgerRemembersHowAnotherReplicaClosedARun(t *testing.T) {
	j := newJob(t)
	j.wait("02:00")
	committed := j.begin()
	j.commit()
	j.edit(func(l *ledger.Ledger) { l.CloseCompleted(*j.committed) })
	j.committed = nil
	stuck := j.begin()
	j.edit(func(l *ledger.Ledger) { l.MarkStuck(store.TimedOut) })
	j.edit((*ledger.Ledger).Abandon)

	for token, want := range map[string]ledger.ExpiredRun{committed: {Token: committed, Completed: true}, stuck: {Token: stuck}, "other": {}} {
		got, found := j.load().ExpiredRun(token)
		wantEqual(t, token, got, want)
		wantEqual(t, token+" is found", found, want.Token != "")
	}
	wantEqual(t, "the runs", j.load().Runs, map[store.Outcome]int64{store.Succeeded: 1, store.TimedOut: 1})
}

func TestOnlyASuccessFromElsewhereSettlesATick(t *testing.T) {
	j := newJob(t)
	failOnce(day)(j)
	record := func(outcome store.Outcome) {
		j.edit(func(l *ledger.Ledger) { l.SettleIfSucceeded(store.Run{Tick: at("01:00"), Outcome: outcome}) })
	}
	record(store.Failed)
	wantEqual(t, "owed after a failure", ticksOf(j.load().Queue), []string{"01:00"})
	record(store.Succeeded)
	wantEqual(t, "owed after a success", ticksOf(j.load().Queue), nil)
	wantEqual(t, "the failed tick", clock(j.load().FailedTick), "")
}

func TestAnOldSuccessDoesNotEndTheFailureOfItsTicksRerun(t *testing.T) {
	j := newJob(t)
	j.miss("02:00")
	j.rerun("01:00", "01:00")
	j.run(store.Failed)
	j.edit(func(l *ledger.Ledger) { l.SettleIfSucceeded(store.Run{Tick: at("01:00"), Outcome: store.Succeeded}) })
	wantEqual(t, "the failed tick", clock(j.load().FailedTick), "01:00")
}
