package compat_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/compat"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/schedule"
)

func at(clock string) time.Time {
	t, _ := time.Parse(time.DateTime, "2027-01-01 "+clock+":00")
	return t
}

func TestWhatIsDueInAReleasedLedger(t *testing.T) {
	hourly, _ := schedule.Parse("@hourly")
	// stored is a ledger whose hourly ticks are settled through midnight.
	stored := func(id, cursor, more string) string {
		return fmt.Sprintf(`{"schedules":[{"id":%q,"text":"@hourly","through":"2027-01-01T00:00:00Z"%s}]%s}`, id, cursor, more)
	}
	cursors := func(each ...string) string { return `{"schedules":[` + strings.Join(each, ",") + `]}` }
	own := fmt.Sprintf(`{"id":%q,"text":"@hourly","through":"2027-01-01T00:00:00Z"}`, hourly.ID)
	other := func(through string) string {
		return `{"id":"x","text":"30 * * * *","through":"2027-01-01T` + through + `:00Z"}`
	}
	const (
		waiting = `,"attempts":1,"retryAt":"2027-01-01T02:20:00Z"`
		open    = `,"open":{"runId":"a","token":"t","tick":"2027-01-01T01:00:00Z","counted":true}`
	)
	for name, tc := range map[string]struct {
		stored, owner, now string
		catchUp            time.Duration
		want               string // when a tick is due, which one is now, and the losses
	}{
		"a tick is due from its time":             {stored: stored(hourly.ID, "", ""), now: "01:00", want: "01:00 01:00"},
		"a newer one overtakes":                   {stored: stored(hourly.ID, "", ""), now: "03:30", want: "03:00 03:00 2 overtaken"},
		"but not one at the edge of CatchUp":      {stored: stored(hourly.ID, "", ""), now: "03:30", catchUp: 90 * time.Minute, want: "02:00 02:00 1 overtaken"},
		"a settled tick overtakes nothing":        {stored: stored(hourly.ID, `,"ahead":["2027-01-01T02:00:00Z"]`, ""), now: "02:30", want: "01:00 01:00"},
		"a wait ends with the next tick":          {stored: stored(hourly.ID, waiting, ""), now: "01:50", want: "02:00 00:00"},
		"or runs its course within CatchUp":       {stored: stored(hourly.ID, waiting, ""), now: "02:10", catchUp: 2 * time.Hour, want: "02:20 00:00"},
		"a last attempt may yet succeed":          {stored: stored(hourly.ID, `,"attempts":2`, open), owner: "a", now: "03:30", want: "01:00 01:00"},
		"until it is abandoned":                   {stored: stored(hourly.ID, `,"attempts":2`, open), now: "01:30", want: "02:00 00:00 1 out of attempts"},
		"another schedule's ticks stay owed":      {stored: cursors(other("00:00")), now: "02:40", catchUp: time.Hour, want: "02:30 02:30 2 overtaken"},
		"our own cursor counts within a deploy":   {stored: cursors(other("00:30"), own), now: "01:40", catchUp: time.Hour, want: "01:00 01:00"},
		"but not for a tick that another has run": {stored: cursors(`{"id":"x","text":"0,30 * * * *","through":"2027-01-01T01:00:00Z"}`, own), now: "01:40", catchUp: time.Hour, want: "02:00 00:00"},
		"a ledger that is no JSON is an error":    {stored: "{", now: "01:00", want: "damaged"},
		"and so is one with a hole":               {stored: `{"schedules":[null]}`, now: "01:00", want: "damaged"},
	} {
		l := ledger.New(ledger.Rules{Schedule: hourly, Attempts: 2, CatchUp: tc.catchUp}, at(tc.now))
		if err := compat.Migrate(l, tc.stored); err != nil {
			if !strings.Contains(err.Error(), tc.want) {
				t.Errorf("%s: %v", name, err)
			}
			continue
		}
		l.Advance(at(tc.now))
		if l.Open != nil && l.Open.RunID != tc.owner {
			l.Abandon()
		}
		due := l.Review(tc.owner != "")
		got := due.At.Format("15:04 ") + due.Tick.Format("15:04")
		for _, loss := range l.Losses {
			got += fmt.Sprint(" ", loss.Count, " ", loss.Cause)
		}
		if got != tc.want {
			t.Errorf("%s: got %s, want %s", name, got, tc.want)
		}
	}
}
