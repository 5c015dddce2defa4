package ledger_test

import (
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// failOnce has the tick of 01:00 fail at its time, and wait that long for its retry.
func failOnce(wait time.Duration) func(*job) {
	return func(j *job) {
		j.wait("01:00")
		j.begin()
		j.endWith(store.Failed, ledger.Advice{Wait: &wait})
	}
}

func TestWhatIsDueAndHowLate(t *testing.T) {
	type due struct {
		Tick, At, RetryAt string
		Rerun             bool
		Late              time.Duration
	}
	for _, tc := range []struct {
		name    string
		catchUp time.Duration
		before  func(*job)
		now     string
		want    due
	}{
		{name: "nothing before the first tick", now: "00:59", want: due{At: "01:00"}},
		{name: "a tick from its time", now: "01:00", want: due{Tick: "01:00", At: "01:00"}},
		{name: "the latest, as late as the first that it overtook", now: "03:30", want: due{Tick: "03:00", At: "03:00", Late: 150 * time.Minute}},
		{name: "one at the edge of CatchUp", catchUp: 90 * time.Minute, now: "03:30", want: due{Tick: "02:00", At: "02:00", Late: 150 * time.Minute}},
		{name: "a retry is not late while it waits", before: failOnce(20 * time.Minute), now: "01:10", want: due{At: "01:20", RetryAt: "01:20"}},
		{name: "but after that", before: failOnce(20 * time.Minute), now: "01:25", want: due{Tick: "01:00", At: "01:20", RetryAt: "01:20", Late: 5 * time.Minute}},
		{name: "a wait ends with the next tick", before: failOnce(80 * time.Minute), now: "01:50", want: due{At: "02:00"}},
		{name: "or within CatchUp holds that one up", catchUp: 2 * time.Hour, before: failOnce(80 * time.Minute), now: "02:10", want: due{At: "02:20", RetryAt: "02:20", Late: 10 * time.Minute}},
		{name: "a tick that succeeded early is passed over", before: func(j *job) { j.succeedByHand("01:00") }, now: "00:30", want: due{At: "02:00"}},
		{name: "and overtakes nothing", before: func(j *job) { j.succeedByHand("02:00") }, now: "02:30", want: due{Tick: "01:00", At: "01:00", Late: 90 * time.Minute}},
		{name: "a running tick is not late", before: func(j *job) { j.wait("01:00"); j.begin() }, now: "01:50", want: due{Tick: "01:00", At: "01:00"}},
		{name: "but the one behind it is", before: func(j *job) { j.wait("01:00"); j.begin() }, now: "02:10", want: due{Tick: "01:00", At: "01:00", Late: 10 * time.Minute}},
		{name: "a tick in the future is not due", before: func(j *job) { j.wait("01:00"); j.review() }, now: "00:59:30", want: due{At: "01:00"}},
		{name: "a clock that was ahead counts as lateness", before: func(j *job) { j.wait("01:00"); j.run(store.Succeeded) }, now: "00:30", want: due{At: "02:00", Late: 30 * time.Minute}},
		{name: "but not for a job with no schedule", before: func(j *job) { j.wait("01:00"); j.deploy("") }, now: "00:30"},
		{name: "a paused job has nothing due, and is not late", before: (*job).pause, now: "03:30"},
		{name: "a pause does not count as lateness", now: "03:30", want: due{Tick: "03:00", At: "03:00", Late: 10 * time.Minute}, before: func(j *job) {
			j.pause()
			j.wait("03:20")
			j.resume(ledger.ResumeOptions{})
		}},
		{name: "a resume without a pause hides no lateness", now: "01:30", want: due{Tick: "01:00", At: "01:00", Late: 30 * time.Minute}, before: func(j *job) {
			j.wait("01:20")
			j.resume(ledger.ResumeOptions{})
		}},
		{name: "a rerun is due at once, and never late", before: func(j *job) { j.rerun("00:00", "00:00") }, now: "00:30", want: due{Tick: "00:00", At: "00:00", Rerun: true}},
		{name: "but after the scheduled tick", before: func(j *job) { j.rerun("00:00", "00:00") }, now: "01:00", want: due{Tick: "01:00", At: "00:00"}},
		{name: "a rerun waits for its retry too", now: "00:00:05", want: due{At: "00:00:10", RetryAt: "00:00:10"}, before: func(j *job) {
			j.rerun("00:00", "00:00")
			j.run(store.Failed)
		}},
		{name: "the last tick of a removed schedule keeps its wait while a run is open", now: "01:00:05", want: due{At: "01:20", RetryAt: "01:20"}, before: func(j *job) {
			failOnce(20 * time.Minute)(j)
			j.beginByHand(at("01:00"))
			j.deploy("")
		}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			j := newJob(t)
			j.rules.CatchUp = tc.catchUp
			if tc.before != nil {
				tc.before(j)
			}
			j.wait(tc.now)
			l, got := j.reviewed()
			wantEqual(t, "due", due{Tick: clock(got.Tick), At: clock(got.At), RetryAt: clock(l.RetryAt()), Rerun: got.Rerun, Late: l.Lateness()}, tc.want)
		})
	}
}

func TestWhichTicksTimeLoses(t *testing.T) {
	tell(t, []story{{
		name:  "those that are neither the latest nor within CatchUp",
		steps: func(j *job) { j.rules.CatchUp = time.Hour; j.wait("04:00") },
		want:  view{State: "late", Owed: []string{"03:00", "04:00"}, Missed: 2, Lost: []lost{{First: "01:00", Last: "02:00", Cause: ledger.Overtaken}}},
	}, {
		name:  "none while a run holds the lock",
		steps: func(j *job) { j.rules.CatchUp = 0; j.beginByHand(time.Time{}); j.wait("02:00") },
		want:  view{State: "running", Owed: []string{"01:00", "02:00"}},
	}, {
		name:  "those that have not started within StartWithin",
		steps: func(j *job) { j.rules.StartWithin = time.Minute; j.wait("02:01") },
		want:  view{Owed: []string{"02:00"}, Missed: 1, Lost: []lost{{First: "01:00", Cause: ledger.TooLate}}},
	}, {
		name:  "but not one that has had a run",
		steps: func(j *job) { j.rules.StartWithin = time.Minute; failOnce(day)(j); j.wait("02:30") },
		want:  view{State: "failing", Owed: []string{"01:00"}, Missed: 1, Lost: []lost{{First: "02:00", Cause: ledger.TooLate}}},
	}, {
		name: "a StartWithin that drops nothing hides no lateness",
		steps: func(j *job) {
			j.rules.CatchUp, j.rules.StartWithin = 0, day
			j.wait("02:00")
			j.review()
		},
		want: view{State: "late", Owed: []string{"02:00"}, Missed: 1, Lost: []lost{{First: "01:00", Cause: ledger.Overtaken}}},
	}, {
		name:  "one whose attempts a deploy has lowered",
		steps: func(j *job) { failOnce(0)(j); j.rules.Attempts = 1 },
		want:  view{State: "failing", Failed: 1, Lost: []lost{{First: "01:00", Cause: ledger.OutOfAttempts}}},
	}})
}

func TestTheBacklogHasTheOldestTicksThatHaveWaited(t *testing.T) {
	j := newJob(t)
	j.wait("04:00")
	wantEqual(t, "those over an hour old", j.load().Backlog(time.Hour, 9), []time.Time{at("01:00"), at("02:00")})
	wantEqual(t, "at most one", j.load().Backlog(0, 1), []time.Time{at("01:00")})
	j.deploy("")
	wantEqual(t, "with no schedule", j.load().Backlog(0, 9), nil)
}
