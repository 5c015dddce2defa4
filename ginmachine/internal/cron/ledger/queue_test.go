package ledger_test

import (
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

func TestAYearOfOwedTicksIsOneStretch(t *testing.T) {
	j := newJob(t)
	j.rules.CatchUp = 400 * day
	for range 5 {
		j.now = j.now.Add(73 * day)
		j.review()
	}
	wantEqual(t, "the stretches", len(j.load().Queue), 1)
	wantEqual(t, "the ticks", j.load().Queue.Count(), 365*24)
}

func TestStretchesAreMergedOnlyIfNothingIsLost(t *testing.T) {
	j := newJob(t)
	j.wait("03:00")
	j.beginByHand(at("02:00"))
	j.end(store.Failed)
	j.rerun("00:00", "03:00")
	j.withdraw()
	l := j.load()
	wantEqual(t, "owed", ticksOf(l.Queue), []string{"01:00", "02:00", "03:00"})
	wantEqual(t, "the tries of 02:00", l.Queue.TriesOf(at("02:00")), &ledger.Tries{TriedAt: at("03:00")})
}

func TestAStretchWhoseTicksHaveMovedKeepsItsLastOne(t *testing.T) {
	j := newJob(t)
	j.wait("02:00")
	j.review()
	j.stored = strings.Replace(j.stored, `"last":"2027-01-01T02:00:00Z"`, `"last":"2027-01-01T01:30:00Z"`, 1) // as new zone data would
	wantEqual(t, "owed", ticksOf(j.load().Queue), []string{"01:00", "01:30"})
}

func TestALoopOverTheTicksMayStopEarly(t *testing.T) {
	for tick := range everyOtherHour(3).Each() {
		wantEqual(t, "the tick", clock(tick.First), "02:00")
		break
	}
}

func TestATimeThatIsNoTickSplitsNoStretch(t *testing.T) {
	j := newJob(t)
	j.wait("03:00")
	j.succeedByHand("01:30")
	wantEqual(t, "the stretches", len(j.load().Queue), 1)
}
