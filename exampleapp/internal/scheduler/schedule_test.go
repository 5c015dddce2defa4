package scheduler_test

import (
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/exampleapp/internal/scheduler"
)

func parse(t *testing.T, text string) scheduler.Schedule {
	t.Helper()
	s, err := scheduler.Parse(text)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return s
}

func TestTicks(t *testing.T) {
	const ny = "CRON_TZ=America/New_York "
	const monday, spring, autumn = "2027-01-04T00:00:01", "2027-03-14T05:00:00", "2027-11-07T04:00:00"
	// All times are UTC. A tick is given by how its timestamp ends.
	for _, tc := range []struct{ claim, text, from, want string }{
		{"five fields", "*/20 * * * *", monday, "00:20:00 00:40:00"},
		{"six fields start with seconds", "*/30 * * * * *", monday, "00:00:30 00:01:00"},
		{"a descriptor in any case", "@Daily", monday, "01-05T00:00:00"},
		{"names in any case", "0 9 * FEB Mon", monday, "02-01T09:00:00"},
		{"stray quotes and spaces", " \"0\t9  * * *\"\r\n", monday, "01-04T09:00:00"},
		{"TZ in quotes, in lower case", `tz="Asia/Kolkata"	@daily`, monday, "01-04T18:30:00"},
		{"@every is aligned to the clock", "@EVERY  10s", monday, "00:00:10 00:00:20"},
		{"@every counts from 1970", "@every 7s", "1970-01-01T00:00:08", "00:00:14"},
		{"a leap day", "0 0 29 2 *", monday, "2028-02-29T00:00:00 2032-02-29T00:00:00"},
		{"a leap year's last day", ny + "0 12 * * *", "2040-12-30T18:00:00", "12-31T17:00:00 01-01T17:00:00"},

		{"a skipped time runs as the clock jumps", ny + "30 2 * * *", spring, "03-14T07:00:00 03-15T06:30:00"},
		{"also when asked a second before", ny + "30 2 * * *", "2027-03-14T06:59:59", "03-14T07:00:00"},
		{"several skipped times run once", ny + "0,30 2,3 * * *", spring, "07:00:00 07:30:00 03-15T06:00:00"},
		{"a skipped midnight", "CRON_TZ=America/Havana @daily", "2027-03-13T12:00:00", "03-14T05:00:00 03-15T04:00:00"},
		{"a skipped half hour", "CRON_TZ=Australia/Lord_Howe 15 2 * * *", "2027-10-02T00:00:00", "10-02T15:30:00 10-03T15:15:00"},
		{"a repeated time runs once", ny + "30 1 * * *", autumn, "11-07T05:30:00 11-08T06:30:00"},
		{"also when asked in the repeat", ny + "30 1 * * *", "2027-11-07T06:10:00", "11-08T06:30:00"},
		{"the hour after the repeat", ny + "0 2 * * *", autumn, "11-07T07:00:00"},
		{"hourly keeps its pace in spring", ny + "30 * * * *", spring, "05:30:00 06:30:00 07:30:00"},
		{"hourly keeps its pace in autumn", ny + "@hourly", autumn, "05:00:00 06:00:00 07:00:00"},
		{"finer keeps its pace within its hours", ny + "*/30 1 * * *", autumn, "05:00:00 05:30:00 06:00:00 06:30:00 11-08T06:00:00"},
	} {
		s := parse(t, tc.text)
		at, _ := time.Parse(time.RFC3339, tc.from+"Z")
		at = at.In(time.FixedZone("the host's", 7*3600))
		for want := range strings.FieldsSeq(tc.want) {
			if at = s.Next(at); !strings.HasSuffix(at.UTC().Format(time.RFC3339), want+"Z") {
				t.Errorf("%s: got %s, want %s", tc.claim, at.UTC(), want)
			}
		}
	}
}

func TestADailyTimeRunsOnceEveryDayInEveryKindOfZone(t *testing.T) {
	for _, name := range []string{"America/New_York", "Europe/Dublin", "America/Santiago", "America/Havana", "Australia/Lord_Howe", "Antarctica/Troll", "Africa/Casablanca"} {
		zone, _ := time.LoadLocation(name)
		for _, clock := range []string{"0 0", "30 0", "0 1", "45 1", "0 2", "30 2", "0 3", "30 22"} {
			s := parse(t, "TZ="+name+" "+clock+" * * *")
			at := time.Date(2026, 12, 31, 23, 59, 59, 0, zone)
			for day := time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC); day.Year() < 2029; day = day.AddDate(0, 0, 1) {
				if at = s.Next(at); at.In(zone).Format(time.DateOnly) != day.Format(time.DateOnly) {
					t.Fatalf("%s in %s: the tick for %s is %s", clock, name, day.Format(time.DateOnly), at.In(zone))
				}
			}
		}
	}
}

func TestSundayIsSevenToo(t *testing.T) {
	for field, want := range map[string]string{
		"7": "Sun", "07": "Sun", "7-7": "Sun", "1,7": "Mon Sun", "5-7": "Fri Sat Sun", "1-7/2": "Mon Wed Fri Sun", "2-7/2": "Tue Thu Sat",
		"0-7": "Mon Tue Wed Thu Fri Sat Sun", "FRI-7": "Fri Sat Sun", "sat-sun": "Sat Sun", "7-2": "Mon Tue Sun", "*/7": "Sun", "0-0": "Sun",
	} {
		for _, prefix := range []string{"0 0 * * ", "0 0 0 * * "} {
			s, sunday := parse(t, prefix+field), time.Date(2027, 1, 3, 12, 0, 0, 0, time.UTC)
			var days []string
			for at := s.Next(sunday); at.Before(sunday.AddDate(0, 0, 7)); at = s.Next(at) {
				days = append(days, at.Format("Mon"))
			}
			if got := strings.Join(days, " "); got != want {
				t.Errorf("%s: got %s, want %s", prefix+field, got, want)
			}
		}
	}
}

var badSchedules = map[string]string{
	"": "no schedule", "CRON_TZ=UTC": "no schedule", "TZ=UTC  ": "no schedule", "CRON_TZ=": "not a time zone",
	"TZ=UTC TZ=UTC": "fields", "TZ=Mars/Olympus @daily": "not a time zone", "TZ=Local @daily": "not a time zone",
	"0 0 31 2 *": "never fires", "0 0 31 4,6 *": "never fires", "TZ=America/New_York 0 0 30 2 *": "never fires", ", * * * * *": "never fires",
	"* * * *": "fields", "0 0 0 * * * 2027": "fields", "60 * * * *": "maximum", "0 0 * * 8": "maximum", "0 0 * * 1-7/0": "1-7/0",
	"@every": "whole seconds", "@every 0s": "whole seconds", "@every 1500ms": "whole seconds", "@every -1m": "whole seconds", "@reboot": "unrecognized",
}

func TestABadScheduleIsAnErrorThatSaysWhy(t *testing.T) {
	for text, want := range badSchedules {
		if _, err := scheduler.Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range badSchedules {
		f.Add(text)
	}
	f.Add("CRON_TZ=America/New_York 0 30 2 1-15/2 mar,nov 5-7")
	f.Fuzz(func(t *testing.T, text string) {
		now := time.Now()
		if s, err := scheduler.Parse(text); err == nil && !s.Next(now).After(now) {
			t.Errorf("the next tick is %s", s.Next(now))
		}
	})
}
