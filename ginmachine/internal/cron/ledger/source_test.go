package ledger_test

import (
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

func TestWhichTicksAChangeOfScheduleEnqueues(t *testing.T) {
	// restart starts a replica with that schedule, which has not served a request yet.
	restart := func(j *job, schedule, now string) {
		j.wait(now)
		j.rules.Schedule, j.started = parse(schedule), j.now
	}
	for _, tc := range []struct {
		name  string
		steps func(*job)
		want  []string
	}{
		{name: "the old one's until the new replica started, and then the new one's", want: []string{"01:00", "01:30", "02:30"}, steps: func(j *job) {
			restart(j, halfPast, "01:10")
			j.wait("02:40")
		}},
		{name: "a new spelling is no change", want: []string{"01:00", "02:00"}, steps: func(j *job) { restart(j, "0 * * * *", "02:10") }},
		{name: "a rollback makes up what a canary passed over", want: []string{"01:00"}, steps: func(j *job) {
			j.deploy("@yearly")
			restart(j, hourly, "01:10")
		}},
		{name: "but not after the canary's own tick", want: []string{"00:30"}, steps: func(j *job) {
			j.deploy(halfPast)
			restart(j, hourly, "01:10")
		}},
		{name: "or after more than a day", steps: func(j *job) {
			j.deploy("@yearly")
			j.now = j.now.Add(day + time.Minute)
			j.deploy(hourly)
		}},
		{name: "a first schedule has no ticks from before it", want: []string{"02:30"}, steps: func(j *job) {
			j.deploy("")
			restart(j, halfPast, "02:10")
			j.wait("02:40")
		}},
		{name: "a third schedule is no rollback", steps: func(j *job) {
			j.deploy("@yearly")
			restart(j, halfPast, "01:10")
		}},
		{name: "a tick of the incoming schedule can succeed early", want: []string{"01:30"}, steps: func(j *job) {
			restart(j, halfPast, "00:10")
			j.edit(func(l *ledger.Ledger) { l.Settle(at("00:30")) })
			j.wait("01:40")
		}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			j := newJob(t)
			tc.steps(j)
			l, _ := j.reviewed()
			wantEqual(t, "owed", ticksOf(l.Queue), tc.want)
		})
	}
}

func TestAJobWithNoScheduleOwesNothing(t *testing.T) {
	tell(t, []story{{
		name:  "its ticks are missed, and its reruns dropped",
		steps: func(j *job) { j.wait("01:00"); j.rerun("00:00", "00:00"); j.deploy("") },
		want:  view{Missed: 1, Lost: []lost{{First: "01:00", Cause: ledger.Unscheduled}}, Tallies: []tally{{Dropped: 1}}},
	}, {
		name:  "the running tick may still succeed",
		steps: func(j *job) { j.wait("01:00"); j.begin(); j.deploy(""); j.end(store.Succeeded) },
	}})
}

func TestOnlyTicksAreRememberedAsEarlySuccesses(t *testing.T) {
	j := newJob(t)
	for _, tick := range []string{"03:00", "01:00", "03:00", "01:30"} {
		j.succeedByHand(tick)
	}
	wantEqual(t, "succeeded early", j.load().SucceededEarly, []time.Time{at("01:00"), at("03:00")})
	j.wait("02:00")
	j.review()
	wantEqual(t, "once 01:00 has passed", j.load().SucceededEarly, []time.Time{at("03:00")})
	j.deploy("")
	j.succeedByHand("04:00")
	wantEqual(t, "with no schedule", j.load().SucceededEarly, []time.Time{at("03:00")})
}

// everyOtherHour returns a queue of that many stretches, each of one tick, from 02:00 on.
func everyOtherHour(n int) (q ledger.Queue) {
	schedule := ledger.Schedule{Schedule: parse(hourly)}
	for i := range n {
		tick := at("02:00").Add(time.Duration(i) * 2 * time.Hour)
		q = append(q, ledger.Stretch{Schedule: schedule, First: tick, Last: tick})
	}
	return q
}

func TestALedgerStaysBoundedWhateverIsSettled(t *testing.T) {
	// scattered returns a ledger with that many stretches, and a last one of five ticks.
	scattered := func(stretches int) (*ledger.Ledger, time.Time) {
		j := newJob(t)
		q := everyOtherHour(stretches)
		q[stretches-1].Last = q.Last().Add(4 * time.Hour)
		j.now = q.Last()
		l := j.load()
		l.Queue, l.EnqueuedThrough = q, q.Last()
		return l, q.Last().Add(-2 * time.Hour)
	}
	l, inside := scattered(1000)
	l.Settle(inside)
	l.Begin(ledger.OpenRun{Tick: inside})
	wantEqual(t, "the stretches", len(l.Queue), 1000)
	l.Settle(l.Queue.First())
	wantEqual(t, "the stretches once the oldest tick is settled", len(l.Queue), 999)

	for i := range 1001 {
		l.Settle(l.EnqueuedThrough.Add(time.Duration(i+1) * time.Hour))
	}
	wantEqual(t, "the early successes", len(l.SucceededEarly), 1000)
}
