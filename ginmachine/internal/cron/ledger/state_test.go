package ledger_test

import (
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

func TestAJobsState(t *testing.T) {
	byHand := func(j *job, outcome store.Outcome) {
		j.beginByHand(time.Time{})
		j.end(outcome)
	}
	// secondTickIsLost has billed 01:00, and 02:00 has failed for good.
	secondTickIsLost := func(j *job) {
		j.bill("01:00")
		j.wait("02:00")
		j.failForGood()
	}
	rerunOfBilled := func(j *job) {
		j.bill("01:00")
		j.rerun("01:00", "01:00")
	}
	for _, tc := range []struct {
		name  string
		steps func(*job)
		want  string
	}{
		{name: "a new job", steps: func(*job) {}, want: "ok"},
		{name: "a tick that has waited a minute", steps: func(j *job) { j.wait("01:01") }, want: "ok"},
		{name: "one that has waited longer", steps: func(j *job) { j.wait("01:01:01") }, want: "late"},
		{name: "a run comes before lateness", steps: func(j *job) { j.wait("01:30"); j.beginByHand(time.Time{}) }, want: "running"},
		{name: "a failure comes before a run", steps: func(j *job) { byHand(j, store.Failed); j.beginByHand(time.Time{}) }, want: "failing"},
		{name: "a pause comes first", steps: func(j *job) { byHand(j, store.Failed); j.pause() }, want: "paused"},
		{name: "a run that does not stop", want: "failing", steps: func(j *job) {
			j.beginByHand(time.Time{})
			j.edit(func(l *ledger.Ledger) { l.MarkStuck(store.Cancelled) })
		}},
		{name: "any success ends the failure of a run by hand", steps: func(j *job) { byHand(j, store.Failed); byHand(j, store.Succeeded) }, want: "ok"},
		{name: "a cancelled run that nothing retries", steps: func(j *job) { byHand(j, store.Cancelled) }, want: "failing"},
		{name: "a cancelled run that will be retried", steps: func(j *job) { j.wait("01:00"); j.run(store.Cancelled) }, want: "ok"},
		{name: "which hides no earlier failure", steps: func(j *job) { byHand(j, store.Failed); j.wait("01:00"); j.run(store.Cancelled) }, want: "failing"},

		{name: "a lost tick, after a run by hand", steps: func(j *job) { secondTickIsLost(j); byHand(j, store.Succeeded) }, want: "failing"},
		{name: "after a rerun of an earlier tick", steps: func(j *job) { secondTickIsLost(j); j.rerun("01:00", "01:00"); j.bill("02:00") }, want: "failing"},
		{name: "after its own rerun", steps: func(j *job) { secondTickIsLost(j); j.rerun("02:00", "02:00"); j.bill("02:00") }, want: "ok"},
		{name: "after the next tick", steps: func(j *job) { secondTickIsLost(j); j.bill("03:00") }, want: "ok"},
		{name: "after an earlier lost tick is made up", want: "failing", steps: func(j *job) {
			j.rules.CatchUp = 0
			j.wait("02:00")
			j.failForGood()
			j.rerun("01:00", "01:00")
			j.bill("02:00")
		}},
		{name: "a failed tick that is still owed, after the next tick", want: "failing", steps: func(j *job) {
			failOnce(day)(j)
			j.wait("02:00")
			j.succeedByHand("02:00")
		}},
		{name: "a failed rerun of a lost tick, after a rerun of a billed one", want: "failing", steps: func(j *job) {
			j.miss("02:00")
			j.rerun("01:00", "02:00")
			j.failForGood()
			j.bill("02:00")
		}},

		{name: "a failed rerun of a billed tick", steps: func(j *job) { rerunOfBilled(j); j.failForGood() }, want: "failing"},
		{name: "until any run succeeds", steps: func(j *job) { rerunOfBilled(j); j.run(store.Failed); byHand(j, store.Succeeded) }, want: "ok"},
		{name: "a rerun of a billed tick that deploys have cancelled", steps: func(j *job) { rerunOfBilled(j); j.run(store.Cancelled, store.Cancelled) }, want: "ok"},
		{name: "one that was withdrawn, and then cancelled by a deploy", steps: func(j *job) { rerunOfBilled(j); j.begin(); j.withdraw(); j.end(store.Cancelled) }, want: "ok"},
		{name: "one that failed, and that an operator then cancelled", want: "ok", steps: func(j *job) {
			rerunOfBilled(j)
			j.run(store.Failed)
			j.wait("01:01")
			j.begin()
			j.cancel()
			j.end(store.Cancelled)
		}},
		{name: "which hides no other run's failure", want: "failing", steps: func(j *job) {
			rerunOfBilled(j)
			byHand(j, store.Failed)
			j.begin()
			j.cancel()
			j.end(store.Cancelled)
		}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			j := newJob(t)
			tc.steps(j)
			l, _ := j.reviewed()
			wantEqual(t, "state", l.State(l.Open != nil), tc.want)
		})
	}
}

// Or readers would look for it in the history, where a cancelled run is a failure.
func TestACancelledRerunLeavesALastRunWhereThereWasNone(t *testing.T) {
	for name, byOperator := range map[string]bool{"by an operator": true, "by a deploy": false} {
		j := newJob(t)
		j.bill("01:00")
		j.rerun("01:00", "01:00")
		j.begin()
		if byOperator {
			j.cancel()
		}
		j.forget(lastRun)
		j.end(store.Cancelled)
		wantEqual(t, name, j.load().LastRun, &ledger.Ending{Tick: at("01:00")})
	}
}

func TestTheReasonIsKeptForAsLongAsTheJobIsFailing(t *testing.T) {
	j := newJob(t)
	j.wait("01:00")
	j.failForGood()
	j.succeedByHand("00:00")
	wantEqual(t, "the reason", j.load().FailureReason, "no luck at 01:00")
	j.bill("02:00")
	wantEqual(t, "the reason afterwards", j.load().FailureReason, "")
}
