package schedule

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // small images have no zone files
	"unicode"

	"github.com/robfig/cron/v3"
)

var (
	zonePrefix  = regexp.MustCompile(`(?i)^(?:CRON_)?TZ\s*=\s*(\S*)`)
	comment     = regexp.MustCompile(`(^| )#.*`)
	strayNth    = regexp.MustCompile(` #[1-5]$`)
	year        = regexp.MustCompile(`^[12]\d{3}\b`)
	dayNumber   = regexp.MustCompile(`(^|[,-])\d`)
	daysOrWeeks = regexp.MustCompile(`[\d.]+[dw]`)

	descriptors = map[string]string{
		"@yearly": "0 0 1 1 *", "@annually": "0 0 1 1 *", "@monthly": "0 0 1 * *", "@weekly": "0 0 * * 0",
		"@daily": "0 0 * * *", "@midnight": "0 0 * * *", "@hourly": "0 * * * *",
	}

	errAWS = errors.New(`this is AWS's form, which ends in a year and has Sunday as 1: write the first five fields alone, with weekdays by name, or "@every 5m" for a rate`)
)

// Parse reads a schedule: five cron fields, six with seconds first, a
// descriptor such as @daily, or "@every 10s". It is in UTC unless it starts
// with CRON_TZ=ZONE or TZ=ZONE.
func Parse(text string) (*Schedule, error) {
	text = strings.Join(strings.FieldsFunc(text, func(r rune) bool {
		return r == '`' || unicode.In(r, unicode.White_Space, unicode.Quotation_Mark, unicode.Cf)
	}), " ")
	if strayNth.MatchString(text) {
		return nil, errors.New("a # after a space starts a comment: for the nth weekday of the month, write it as in MON#2")
	}
	s := &Schedule{Text: comment.ReplaceAllString(text, "")}
	var err error
	if s.Zone, text, err = cutZone(s.Text); err != nil {
		return nil, err
	}
	text = strings.ToLower(strings.TrimSpace(text))
	interval, isInterval := strings.CutPrefix(text, "@every")
	switch {
	case text == "":
		err = errors.New(`no schedule is given: write one such as "*/5 * * * *", "@daily" or "@every 10s"`)
	case isInterval:
		err = s.readInterval(strings.ReplaceAll(interval, " ", ""))
	case text[0] == '@' && descriptors[text] == "":
		err = errors.New("unrecognized descriptor: write @hourly, @daily, @weekly, @monthly or @yearly, with nothing after it")
	default:
		err = s.readCalendar(cmp.Or(descriptors[text], text))
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

func cutZone(text string) (zone *time.Location, rest string, err error) {
	match := zonePrefix.FindStringSubmatch(text)
	if match == nil {
		return time.UTC, text, nil
	}
	name := match[1]
	if strings.EqualFold(name, "UTC") {
		name = "UTC"
	}
	// "Local" could differ between two schedulers, which must agree on the ticks.
	if zone, err = time.LoadLocation(name); err != nil || name == "" || name == "Local" {
		return nil, "", fmt.Errorf("%.40q is not a time zone: write one such as Europe/Berlin, in that case", name)
	}
	return zone, text[len(match[0]):], nil
}

func (s *Schedule) readInterval(text string) error {
	d, err := time.ParseDuration(daysOrWeeks.ReplaceAllStringFunc(text, func(part string) string {
		n, err := strconv.ParseFloat(part[:len(part)-1], 64)
		if err != nil {
			return part
		}
		if part[len(part)-1] == 'w' {
			n *= 7
		}
		return strconv.FormatFloat(n*24, 'f', 9, 64) + "h"
	}))
	if err != nil || d < time.Second || d%time.Second != 0 {
		return errors.New("@every needs a duration of whole seconds, such as 10s, 5m, 1h30m or 2d")
	}
	if s.Zone != time.UTC && d > time.Hour {
		s.Warning = "@every counts from midnight UTC in 1970, whatever the zone: for a local time of day, use five fields"
	}
	s.ticker, s.ID = every(d/time.Second), "every "+d.String()
	return nil
}

func (s *Schedule) readCalendar(text string) error {
	f, err := sixFields(text)
	if err != nil {
		return err
	}
	const everyBit, allHours = 1<<63 - 1, 1<<24 - 1
	c := &calendar{zone: s.Zone, pattern: pattern{spec: cron.SpecSchedule{Dom: everyBit, Dow: everyBit, Location: time.UTC}}}
	if err := cmp.Or(
		seconds.readInto(&c.spec.Second, f[0]), minutes.readInto(&c.spec.Minute, f[1]), hours.readInto(&c.spec.Hour, f[2]),
		dates.read(f[3], c.days.addDate), months.readInto(&c.spec.Month, f[4]), weekdays.read(f[5], c.days.addWeekday),
	); err != nil {
		return err
	}
	c.days.both = strings.ContainsAny(f[3][:1]+f[5][:1], "*?") // crontab's rule
	c.everyHour = c.spec.Hour == allHours
	c.paced = c.everyHour || f[1][0] == '*'
	if c.next(time.Now().UTC()).IsZero() {
		return fmt.Errorf("%q never fires: none of its months has that day", text)
	}
	if f[3] == "?" && dayNumber.MatchString(f[5]) {
		s.Warning = "weekdays count from Sunday as 0, so 1 is Monday, though Quartz and AWS take it for Sunday: write names such as MON"
	}
	// Stored ledgers hold this ID. If it changed, every job would start its ticks anew.
	d := c.days
	sum := sha256.Sum256(fmt.Appendln(nil, s.Zone, c.spec.Second, c.spec.Minute, c.spec.Hour, c.spec.Month,
		d.ofMonth, d.beforeLast, d.ofWeek, d.lastOfWeek, d.nthOfWeek, d.both))
	s.ticker, s.ID = c, fmt.Sprintf("%x", sum[:8])
	return nil
}

// sixFields refuses the forms that would put fields in the wrong columns.
func sixFields(text string) ([]string, error) {
	f := strings.Fields(text)
	switch {
	case strings.HasPrefix(text, "cron(") || strings.HasPrefix(text, "rate("):
		return nil, errAWS
	case strings.Contains(text, ", ") || strings.Contains(text, " ,") || strings.Trim(f[0], ",") == "":
		return nil, errors.New("a space beside a comma starts another field: write a list as in 9,17")
	case len(f) == 5:
		return append([]string{"0"}, f...), nil
	case len(f) != 6:
		return nil, fmt.Errorf("a schedule has 5 fields (minute, hour, day, month, weekday), or 6 with seconds first, and no year or command: this has %d", len(f))
	case f[2] == "?" || f[4] == "?" || year.MatchString(f[5]):
		return nil, errAWS
	default:
		return f, nil
	}
}
