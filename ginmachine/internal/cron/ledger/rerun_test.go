package ledger_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestWhatARerunDoes(t *testing.T) {
	tell(t, []story{{
		name:  "an owed tick moves to the reruns, where nothing overtakes it",
		steps: func(j *job) { j.rules.CatchUp = 0; j.wait("01:00"); j.rerun("01:00", "01:00"); j.wait("02:00") },
		want:  view{Owed: []string{"02:00"}, Reruns: []string{"01:00"}, Tallies: []tally{{Pending: 1}}},
	}, {
		name: "a tick that is asked for twice runs once, for both requests",
		steps: func(j *job) {
			j.bill("02:00")
			j.rerun("01:00", "02:00")
			j.rerun("01:00", "01:00")
			j.run(store.Succeeded)
		},
		want: view{Reruns: []string{"02:00"}, Tallies: []tally{{Succeeded: 1}, {Succeeded: 1, Pending: 1}}},
	}, {
		name:  "the open run serves as the rerun",
		steps: func(j *job) { j.wait("01:00"); j.begin(); j.rerun("01:00", "01:00"); j.end(store.Succeeded) },
		want:  view{Tallies: []tally{{Succeeded: 1}}},
	}, {
		name: "and if that gives up, the rerun still has its attempts",
		steps: func(j *job) {
			j.wait("01:00")
			j.begin()
			j.rerun("01:00", "01:00")
			j.endWith(store.Failed, ledger.Advice{GiveUp: true})
		},
		want: view{State: "failing", Reruns: []string{"01:00"}, Tallies: []tally{{Pending: 1}}},
	}, {
		name: "but not once it has committed",
		steps: func(j *job) {
			j.wait("01:00")
			j.begin()
			j.commit()
			j.rerun("01:00", "01:00")
			j.end(store.Succeeded)
		},
		want: view{Reruns: []string{"01:00"}, Tallies: []tally{{Pending: 1}}},
	}, {
		name: "or has been cancelled",
		steps: func(j *job) {
			j.wait("01:00")
			j.begin()
			j.cancel()
			j.rerun("01:00", "01:00")
			j.end(store.Cancelled)
		},
		want: view{Reruns: []string{"01:00"}, Failed: 1, Lost: []lost{{First: "01:00", Cause: ledger.CancelledByOperator}}, Tallies: []tally{{Pending: 1}}},
	}, {
		name: "a billed tick is not lost if its rerun is cancelled and asked for again",
		steps: func(j *job) {
			j.bill("01:00")
			j.rerun("01:00", "01:00")
			j.begin()
			j.cancel()
			j.rerun("01:00", "01:00")
			j.end(store.Cancelled)
		},
		want: view{Reruns: []string{"01:00"}, Tallies: []tally{{Pending: 1}, {Pending: 1}}},
	}, {
		name: "a success from before the request is not its rerun, however late it is reported",
		steps: func(j *job) {
			j.wait("01:00")
			token := j.begin()
			j.end(store.Succeeded)
			j.rerun("01:00", "01:00")
			j.begin()
			j.report(token, store.Succeeded)
		},
		want: view{State: "running", Reruns: []string{"01:00"}, Tallies: []tally{{Pending: 1}}},
	}, {
		name: "nor is a commit from before it whose replica wakes up later",
		steps: func(j *job) {
			j.wait("01:00")
			token := j.begin()
			j.edit(func(l *ledger.Ledger) { l.CloseCompleted(store.Run{Tick: at("01:00"), Outcome: store.Succeeded}) })
			j.rerun("01:00", "01:00")
			j.begin()
			j.wait("01:01")
			j.report(token, store.Succeeded)
		},
		want: view{State: "running", Reruns: []string{"01:00"}, Tallies: []tally{{Pending: 1}}},
	}, {
		name: "a rerun that was abandoned and then reports success has succeeded",
		steps: func(j *job) {
			j.bill("01:00")
			j.rerun("01:00", "01:00")
			token := j.begin()
			j.edit((*ledger.Ledger).Abandon)
			j.wait("01:01")
			j.rerun("00:00", "00:00")
			j.report(token, store.Succeeded)
		},
		want: view{State: "failing", Reruns: []string{"00:00"}, Tallies: []tally{{Pending: 1}, {Succeeded: 1}}},
	}, {
		name:  "a billed tick whose rerun fails is counted, but is not lost",
		steps: func(j *job) { j.bill("01:00"); j.rerun("01:00", "01:00"); j.failForGood() },
		want:  view{State: "failing", Failed: 1, Tallies: []tally{{Failed: 1}}},
	}, {
		name: "a lost tick that succeeds before its rerun starts is not lost if that fails",
		steps: func(j *job) {
			j.miss("02:00")
			j.beginByHand(at("01:00"))
			j.cancel()
			j.rerun("01:00", "01:00")
			j.end(store.Succeeded)
			j.failForGood()
		},
		want: view{State: "failing", Missed: 1, Failed: 1, Tallies: []tally{{Failed: 1}}},
	}, {
		name:  "a lost tick whose rerun fails is listed once",
		steps: func(j *job) { j.miss("02:00"); j.rerun("01:00", "01:00"); j.failForGood() },
		want:  view{State: "failing", Missed: 1, Failed: 1, Lost: []lost{{First: "01:00", Cause: ledger.Permanent}}, Tallies: []tally{{Failed: 1}}},
	}})
}

func TestWhatWithdrawingDoes(t *testing.T) {
	tell(t, []story{{
		name:  "an owed tick is owed as before, and a billed one is dropped",
		steps: func(j *job) { j.bill("01:00"); j.wait("02:00"); j.rerun("01:00", "02:00"); j.withdraw() },
		want:  view{Owed: []string{"02:00"}, Tallies: []tally{{Dropped: 2}}},
	}, {
		name: "it has the attempts that it had",
		steps: func(j *job) {
			failOnce(0)(j)
			j.rerun("01:00", "01:00")
			j.rerun("01:00", "01:00")
			j.withdraw()
			j.run(store.Failed)
		},
		want: view{State: "failing", Failed: 1, Lost: []lost{{First: "01:00", Cause: ledger.OutOfAttempts}}, Tallies: []tally{{Dropped: 1}, {Dropped: 1}}},
	}, {
		name: "a running rerun goes on",
		steps: func(j *job) {
			j.bill("02:00")
			j.rerun("01:00", "02:00")
			j.begin()
			j.withdraw()
			j.end(store.Succeeded)
		},
		want: view{Tallies: []tally{{Succeeded: 1, Dropped: 1}}},
	}, {
		name:  "but gets no more attempts",
		steps: func(j *job) { j.bill("01:00"); j.rerun("01:00", "01:00"); j.begin(); j.withdraw(); j.end(store.Failed) },
		want:  view{State: "failing", Tallies: []tally{{Failed: 1}}},
	}, {
		name:  "the running rerun of an owed tick becomes that tick's own run",
		steps: func(j *job) { j.wait("01:00"); j.rerun("01:00", "01:00"); j.begin(); j.withdraw(); j.end(store.Failed) },
		want:  view{State: "failing", Owed: []string{"01:00"}, Tallies: []tally{{Dropped: 1}}},
	}, {
		name:  "a scheduled run is left alone",
		steps: func(j *job) { j.wait("01:00"); j.begin(); j.rerun("00:00", "00:00"); j.withdraw(); j.end(store.Failed) },
		want:  view{State: "failing", Owed: []string{"01:00"}, Tallies: []tally{{Dropped: 1}}},
	}, {
		name:  "a rerun that waits for the open run to end is dropped",
		steps: func(j *job) { j.wait("01:00"); j.begin(); j.commit(); j.rerun("01:00", "01:00"); j.withdraw() },
		want:  view{State: "running", Tallies: []tally{{Dropped: 1}}},
	}, {
		name:  "a tick that may have been owed counts as missed",
		steps: func(j *job) { j.bill("01:00"); j.rerun("01:00", "01:00"); j.forget(rerunBases); j.withdraw() },
		want:  view{Missed: 1, Lost: []lost{{First: "01:00", Cause: ledger.Withdrawn}}, Tallies: []tally{{Dropped: 1}}},
	}})
}

func TestARangeIsRefusedBesideAnOwedTickOfAnotherSchedule(t *testing.T) {
	for _, tc := range []struct {
		name, old, tick string
		asRerun         bool
		wantNamed       string // "" if it is accepted
	}{
		{name: "just before it", old: halfPast, tick: "03:00", wantNamed: "02:30"},
		{name: "just after it", old: halfPast, tick: "02:00", wantNamed: "02:30"},
		{name: "one that is queued as a rerun", old: halfPast, tick: "03:00", asRerun: true, wantNamed: "02:30"},
		{name: "with a tick of its own in between, before it", old: halfPast, tick: "04:00"},
		{name: "and after it", old: halfPast, tick: "01:00"},
		{name: "a tick that both schedules have is simply moved", old: "0 */2 * * *", tick: "02:00"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			j := newJob(t)
			j.deploy(tc.old)
			j.bill("01:45")
			j.wait("02:45")
			if tc.asRerun {
				j.rerun("02:00", "02:45")
			}
			j.deploy(hourly)
			j.wait("04:00")
			_, err := j.tryRerun(at(tc.tick), at(tc.tick))
			if (err == nil) != (tc.wantNamed == "") || (err != nil && !strings.Contains(err.Error(), tc.wantNamed+":00Z is still owed")) {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestRerunningTheLostTicks(t *testing.T) {
	replaceFourTimes := func(j *job) {
		for _, schedule := range []string{"1 0 1 6 *", "2 0 1 6 *", "3 0 1 6 *", "4 0 1 6 *"} {
			j.deploy(schedule)
		}
	}
	for _, tc := range []struct {
		name        string
		steps       func(*job)
		wantReruns  []string
		wantUnknown int
		wantError   string
	}{
		{name: "with none, nothing is queued", steps: func(j *job) { j.bill("02:00") }},
		{name: "not even with no schedule", steps: func(j *job) { j.deploy("") }},
		{name: "those of two schedules, in order", wantReruns: []string{"01:00", "02:30", "03:30"}, steps: func(j *job) {
			j.miss("02:00")
			j.deploy(halfPast)
			j.miss("04:30")
		}},
		{name: "however long ago the schedule was replaced", steps: func(j *job) { j.miss("03:00"); replaceFourTimes(j) }, wantReruns: []string{"01:00", "02:00"}},
		{name: "an older release's loss, by a recent schedule", steps: func(j *job) { j.miss("03:00"); j.deploy(halfHourly); j.forget(lossSchedules) }, wantReruns: []string{"01:00", "02:00"}},
		{name: "or else it is reported", steps: func(j *job) { j.miss("03:00"); replaceFourTimes(j); j.forget(lossSchedules) }, wantUnknown: 1},
		{name: "a schedule with as many ticks, but not its first, does not fit", wantUnknown: 1, steps: func(j *job) {
			j.miss("03:00")
			replaceFourTimes(j)
			j.deploy("0 2 * * *")
			j.forget(lossSchedules)
		}},
		{name: "a job with no schedule would drop them", steps: func(j *job) { j.miss("02:00"); j.deploy("") }, wantError: "no schedule"},
		{name: "too many", steps: func(j *job) { j.deploy("@every 1s"); j.miss("00:16:42") }, wantError: "1001 ticks are lost"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			j := newJob(t)
			tc.steps(j)
			queued, err := j.rerunLost()
			if (err == nil) != (tc.wantError == "") || !strings.Contains(fmt.Sprint(err), tc.wantError) {
				t.Errorf("got %v", err)
			}
			wantEqual(t, "the reruns", ticksOf(j.load().Reruns), tc.wantReruns)
			wantEqual(t, "the count", queued.Ticks, int64(len(tc.wantReruns)))
			wantEqual(t, "there is an ID", queued.ID != "", len(tc.wantReruns) > 0)
			wantEqual(t, "the unknown losses", len(queued.Unknown), tc.wantUnknown)
		})
	}
}

func TestARerunIsRefusedOnceTheRerunsAreTooScattered(t *testing.T) {
	j := newJob(t)
	j.now = j.now.Add(100 * day)
	j.edit(func(l *ledger.Ledger) { l.Reruns = everyOtherHour(1000) })
	_, err := j.tryRerun(at("01:00"), at("01:00"))
	rig.WantText(t, fmt.Sprint(err), "Too many earlier reruns")
}

func TestALostTickWhoseRerunFailsIsListedEvenIfItsOldEntryIsGone(t *testing.T) {
	j := newJob(t)
	j.deploy("* * * * *")
	j.miss("01:00")
	if _, err := j.rerunLost(); err != nil {
		t.Fatal(err)
	}
	for range 25 { // each failure adds an entry to the list, which holds 20
		j.run(store.Succeeded)
		j.failForGood()
	}
	wantEqual(t, "the latest loss", clock(j.load().Losses[0].First), "00:50")
}

func TestARerunTakesItsTickOutOfAQueueThatIsFull(t *testing.T) {
	j := newJob(t)
	j.rules.CatchUp = 100 * day
	j.edit(func(l *ledger.Ledger) {
		l.Queue = everyOtherHour(1000)
		l.EnqueuedThrough = l.Queue.Last()
		j.now = l.Queue.Last()
	})
	j.rerun("04:00", "04:00")
	wantEqual(t, "it is in both queues", j.load().Queue.Has(at("04:00")), false)
}
