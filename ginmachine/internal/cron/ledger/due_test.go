package ledger_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/schedule"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

var hourly, _ = schedule.Parse("@hourly")

func at(clock string) time.Time {
	t, _ := time.Parse(time.DateTime, "2027-01-01 "+clock+":00")
	return t
}

// open returns an hourly ledger with its mark at 01:00 and more fields, served at that time.
func open(t *testing.T, more, now string, rules ledger.Rules) *ledger.Ledger {
	t.Helper()
	stored := `{"version":1,"mark":"2027-01-01T01:00:00Z","source":{"schedule":"@hourly","since":"2027-01-01T00:00:00Z"}` + more + "}"
	rules.Schedule = hourly
	l, err := ledger.Decode(stored, rules, at(now))
	if err != nil {
		t.Fatal(err)
	}
	l.Advance(at(now))
	return l
}

// owes is a queue that holds 01:00.
func owes(tries string) string {
	return `,"queue":[{"schedule":"@hourly","first":"2027-01-01T01:00:00Z","last":"2027-01-01T01:00:00Z"` + tries + `}]`
}

func TestWhatIsDue(t *testing.T) {
	const running = `,"open":{"runId":"a","token":"t","tick":"2027-01-01T01:00:00Z","counted":true}`
	waiting := owes(`,"attempts":1,"retryAt":"2027-01-01T02:20:00Z"`)
	for name, tc := range map[string]struct {
		stored, owner, now string
		catchUp            time.Duration
		want               string // when a tick is due, which one is now, the lateness, and the losses
	}{
		"nothing before the next tick":         {"", "", "01:59", 0, "02:00 00:00 0s"},
		"a tick is due from its time":          {"", "", "02:00", 0, "02:00 02:00 0s"},
		"a newer one overtakes":                {owes(""), "", "03:30", 0, "03:00 03:00 2h30m0s 2 overtaken"},
		"but not one at the edge of CatchUp":   {owes(""), "", "03:30", 90 * time.Minute, "02:00 02:00 2h30m0s 1 overtaken"},
		"a settled tick overtakes nothing":     {owes("") + `,"ahead":["2027-01-01T02:00:00Z"]`, "", "02:30", 0, "01:00 01:00 1h30m0s"},
		"a wait ends with the next tick":       {waiting, "", "01:50", 0, "02:00 00:00 0s"},
		"or within CatchUp holds that one up":  {waiting, "", "02:10", 2 * time.Hour, "02:20 00:00 10m0s"},
		"a last attempt may yet succeed":       {owes(`,"attempts":2`) + running, "a", "03:30", 0, "01:00 01:00 1h30m0s"},
		"until it is abandoned":                {owes(`,"attempts":2`) + running, "", "01:30", 0, "02:00 00:00 0s 1 out of attempts"},
		"a tick in the future is not yet owed": {owes(""), "", "00:30", 0, "01:00 00:00 0s"},
	} {
		l := open(t, tc.stored, tc.now, ledger.Rules{Attempts: 2, CatchUp: tc.catchUp})
		if l.Open != nil && l.Open.RunID != tc.owner {
			l.Abandon()
		}
		due := l.Review(tc.owner != "")
		got := due.At.Format("15:04 ") + due.Tick.Format("15:04 ") + due.Late.String()
		for _, loss := range l.Losses {
			got += fmt.Sprint(" ", loss.Count, " ", loss.Cause)
		}
		if got != tc.want {
			t.Errorf("%s: got %s, want %s", name, got, tc.want)
		}
	}
}

func TestALastAttemptIsGivenUpWhenItEndsAndNotWhenAnotherRunDoes(t *testing.T) {
	l := open(t, owes(""), "01:30", ledger.Rules{Attempts: 1})
	l.Begin(ledger.OpenRun{RunID: "a", Token: "mine", Tick: at("01:00"), Counted: true})
	for want, token := range []string{"stale", "mine"} {
		l.End(token, store.Run{Tick: at("01:00"), Outcome: store.Failed}, ledger.Advice{})
		if l.Failed != int64(want) {
			t.Errorf("after %s: %d ticks were given up", token, l.Failed)
		}
	}
}
