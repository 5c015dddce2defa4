package schedule_test

import (
	"encoding/json"
	"math/rand/v2"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/schedule"
)

func parse(t *testing.T, text string) *schedule.Schedule {
	t.Helper()
	s, err := schedule.Parse(text)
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
		{"days before the last, in a list", "0 0 1,L-2 2 *", monday, "02-01T00:00:00 02-26T00:00:00"},
		{"the last day of a leap February", "0 0 L feb *", "2028-01-01T00:00:00", "02-29T00:00:00"},
		{"last and nth weekdays in a list", "0 0 * * 7#2,FRIL", monday, "01-10T00:00:00 01-29T00:00:00"},
		{"a day that comes once in decades", "0 0 * 2 MON#5", monday, "2044-02-29T00:00:00"},
		{"the last day or a Friday", "0 0 L * Friday", "2027-01-28T00:00:00", "01-29T00:00:00 01-31T00:00:00"},
		{"a step goes on through the wrap", "50-10/7 * * * *", monday, "00:04:00 00:50:00 00:57:00"},
		{"a step from a start", "5/20 * * * *", monday, "00:05:00 00:25:00 00:45:00 01:05:00"},
		{"days and hours in @every", "@every 1d 12h # it's rare", "1970-01-01T00:00:00", "01-02T12:00:00"},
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
	"0 0 31 2 *": "never fires", "0 0 31 4,6 *": "never fires", "TZ=America/New_York 0 0 30 2 *": "never fires", ", * * * * *": "comma",
	"* * * *": "fields", "0 0 0 * * * 2027": "fields", "60 * * * *": "maximum", "0 0 * * 8": "maximum", "0 0 * * 1-7/0": "1-7/0",
	"@every": "whole seconds", "@every 0s": "whole seconds", "@every 1500ms": "whole seconds", "@every -1m": "whole seconds", "@reboot": "unrecognized",
	"0 9 ,17 * * *": "comma", "0 12 ? * MON *": "AWS", "0 12 1 * * 2027": "AWS", "rate(5 minutes)": "@every", "*/61 * * * * *": "@every",
	"0 0 */32 * *": "@every", "0 0 1 */13 *": "@every", "0 0 * * */8": "@every", "0-59/90 * * * *": "@every", "0 0 LW * *": "(W)",
	"0 9 * * MON #2": "MON#2", "0 9 * * MON#6": "1 to 5", "0 9 * * L": "FRIL", "0 9 * * 1-5L": "one weekday", "0 0 L-31 * *": "maximum",
	"H * * * *": "in the minute", "0 0 * * mo": "name such as MON", "0 3 * * * /bin/job": "in the weekday", "# 0 3 * * *": "no schedule",
	"@daily 3": "nothing after", "@every 1y": "whole seconds", "@every 999999d": "whole seconds", "99999999999999999999 * * * *": "in the minute",
}

func TestABadScheduleIsAnErrorThatSaysWhy(t *testing.T) {
	for text, want := range badSchedules {
		if _, err := schedule.Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

type scheduleCase struct {
	Schedule, ErrorMentions string
	After                   time.Time
	Next                    []time.Time
}

func loadCases(t testing.TB) (cases []scheduleCase) {
	t.Helper()
	data, _ := os.ReadFile("testdata/schedules.json")
	if err := json.Unmarshal(data, &cases); err != nil || len(cases) != 22 {
		t.Fatalf("read %d cases: %v", len(cases), err)
	}
	return cases
}

func TestEveryCaseGetsItsTicksOrItsRefusal(t *testing.T) {
	for _, c := range loadCases(t) {
		s, err := schedule.Parse(c.Schedule)
		if (err != nil) != (c.ErrorMentions != "") || (err != nil && !strings.Contains(err.Error(), c.ErrorMentions)) {
			t.Errorf("%s: got %v, want %q", c.Schedule, err, c.ErrorMentions)
			continue
		}
		for _, want := range c.Next {
			if c.After = s.Next(c.After); !c.After.Equal(want) {
				t.Errorf("%s: got %s, want %s", c.Schedule, c.After, want)
			}
		}
	}
}

func TestWhatMayBeMisunderstoodHasAWarning(t *testing.T) {
	for text, want := range map[string]bool{
		"0 0 12 ? * 2": true, "0 12 ? * MON-6": true, "0 0 12 ? * 6L": true, "TZ=Asia/Tokyo @every 1d": true,
		"0 0 12 ? * MON#2": false, "0 12 * * 2": false, "0 0 12 2 * ?": false, "@every 1d": false,
	} {
		if got := parse(t, text).Warning; (got != "") != want {
			t.Errorf("%s: got %q", text, got)
		}
	}
}

func TestAnIDIsStableAndIgnoresSpelling(t *testing.T) {
	for text, same := range map[string]bool{"0 0 * * *  # nightly": true, "TZ=UTC 0 0 0 * JAN-DEC ?": true, "TZ=Asia/Tokyo @daily": false, "0 1 * * *": false} {
		if got := parse(t, text).ID; (got == parse(t, "@daily").ID) != same {
			t.Errorf("%s: got %s", text, got)
		}
	}
	if got := parse(t, "@daily").ID + " " + parse(t, "@every 1d").ID; got != "6da53c2ee6053e14 every 24h0m0s" {
		t.Errorf("stored ledgers would no longer match: got %s", got)
	}
}

// agrees checks Count and Last against a walk with Next.
func agrees(t *testing.T, s *schedule.Schedule, after, until time.Time) {
	t.Helper()
	var n int64
	var last time.Time
	for at := s.Next(after); !at.After(until); at = s.Next(at) {
		n, last = n+1, at
	}
	if got := s.Count(after, until); got != n || (n > 0 && (!s.Last(s.Next(after), until).Equal(last) || !s.Has(last))) {
		t.Fatalf("%s in (%s, %s]: counted %d; want %d, ending at %s", s.Text, after, until, got, n, last)
	}
}

func TestCountingAgreesWithWalking(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for _, name := range []string{"UTC", "America/New_York", "Australia/Lord_Howe", "America/Havana", "Antarctica/Troll"} {
		for _, text := range []string{"30 2 * * *", "0,30 0-3 * * *", "*/20 1 * * *", "@hourly", "10,50 59 * * * *", "0 0 L * 5L", "@every 97m"} {
			s := parse(t, "TZ="+name+" "+text)
			at := time.Date(2027, 1, 1, 0, 0, 0, 0, s.Zone)
			agrees(t, s, at, at.AddDate(1, 0, 0))
			for range 2 { // around each change of the clocks
				if _, end := at.ZoneBounds(); !end.IsZero() {
					at = end
				}
				for range 60 {
					after := at.Add(time.Duration(random.IntN(16)-10)*30*time.Minute + time.Duration(random.IntN(5)-2)*500*time.Millisecond)
					agrees(t, s, after, after.Add(time.Duration(random.IntN(16))*30*time.Minute))
				}
			}
		}
	}
}

var goInternals = regexp.MustCompile(`strconv\.|time: |%!`)

func FuzzParse(f *testing.F) {
	for text := range badSchedules {
		f.Add(text)
	}
	for _, c := range loadCases(f) {
		f.Add(c.Schedule)
	}
	f.Add("CRON_TZ=America/New_York 0 30 2 1-15/2,L-1 mar,nov 5-7,SUN#2")
	f.Fuzz(func(t *testing.T, text string) {
		s, err := schedule.Parse(text)
		if err != nil {
			if shown := goInternals.FindString(err.Error()); !strings.Contains(strings.ToLower(text), strings.TrimSpace(shown)) {
				t.Errorf("the error shows Go's internals: %v", err)
			}
			return
		}
		now := time.Date(2027, 3, 14, 6, 0, 0, 0, time.UTC)
		next := s.Next(now)
		if !next.After(now) {
			t.Fatalf("the next tick is %s", next)
		}
		agrees(t, s, now, next.Add(time.Hour))
		if again := parse(t, s.Text); again.ID != s.ID {
			t.Errorf("%q reads as another schedule", s.Text)
		}
	})
}
