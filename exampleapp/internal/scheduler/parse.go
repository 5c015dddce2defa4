package scheduler

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // the image has no zone files
	"unicode"

	"github.com/robfig/cron/v3"
)

var (
	parser = cron.NewParser(cron.SecondOptional | cron.Minute | cron.Hour | cron.Dom | cron.Month | cron.Dow | cron.Descriptor)

	zonePrefix = regexp.MustCompile(`(?i)^(?:CRON_)?TZ\s*=\s*(\S*)`)
	weekRange  = regexp.MustCompile(`^(\w+)(?:-(\w+))?(?:/(\d{1,9}))?$`)
	weekdays   = map[string]int{"sun": 0, "mon": 1, "tue": 2, "wed": 3, "thu": 4, "fri": 5, "sat": 6}
)

// Parse reads a schedule: five cron fields, six with seconds first, a
// descriptor such as @daily, or "@every 10s". It is in UTC unless it starts
// with CRON_TZ=ZONE or TZ=ZONE.
func Parse(text string) (Schedule, error) {
	text = strings.TrimSpace(strings.Map(func(r rune) rune {
		if r == '`' || unicode.In(r, unicode.White_Space, unicode.Quotation_Mark) {
			return ' '
		}
		return r
	}, text))
	zone, text, err := cutZone(text)
	if err != nil {
		return nil, err
	}
	fields := strings.Fields(strings.ToLower(text))
	switch {
	case len(fields) == 0:
		return nil, errors.New(`no schedule is given: write one such as "*/5 * * * *", "@daily" or "@every 10s"`)
	case fields[0] == "@every":
		return parseEvery(strings.Join(fields[1:], ""))
	case len(fields) >= 5:
		fields[len(fields)-1] = mendSundays(fields[len(fields)-1])
	}

	// The text is in lower case, so the parser finds no zone of its own to panic on.
	parsed, err := parser.Parse(strings.Join(fields, " "))
	if err != nil {
		return nil, err
	}
	spec, ok := parsed.(*cron.SpecSchedule)
	if !ok {
		return nil, errors.New("this kind of schedule is not supported")
	}
	spec.Location = time.UTC
	const allHours = 1<<24 - 1
	s := &calendar{spec: spec, zone: zone, everyHour: spec.Hour&allHours == allHours}
	s.paced = s.everyHour || (len(fields) >= 5 && strings.HasPrefix(fields[len(fields)-5], "*"))
	// A field of "," is empty, and Next would search five years for it second by second.
	if spec.Second == 0 || spec.Minute == 0 || spec.Hour == 0 || spec.Dom == 0 || spec.Dow == 0 || s.Next(time.Now()).IsZero() {
		return nil, fmt.Errorf("%q never fires: a field is empty, or no month has that day", strings.Join(fields, " "))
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
		return nil, "", fmt.Errorf("%q is not a time zone: write one such as Europe/Berlin, in that case", name)
	}
	return zone, text[len(match[0]):], nil
}

func parseEvery(text string) (Schedule, error) {
	d, err := time.ParseDuration(text)
	if err != nil || d < time.Second || d%time.Second != 0 {
		return nil, errors.New("@every needs a duration of whole seconds, such as 10s, 5m or 1h30m")
	}
	return every(d / time.Second), nil
}

// mendSundays spells out the items of a weekday field that have Sunday as 7 or
// at the end of a range, which the parser refuses. It leaves the others alone,
// and all mistakes, for the parser to judge.
func mendSundays(field string) string {
	items := strings.Split(field, ",")
	for i, item := range items {
		match := weekRange.FindStringSubmatch(item)
		if match == nil {
			continue
		}
		first, last, step := weekday(match[1]), weekday(match[2]), 1
		if match[3] != "" {
			step, _ = strconv.Atoi(match[3]) // the pattern admits only digits
		}
		switch {
		case first == 7 && match[2] == "":
			last = 7
		case first == 7 && last > 0 && last < 7:
			first = 0
		case first > 0 && last == 0:
			last = 7
		case last != 7:
			continue
		}
		if first < 0 || first > last || step == 0 {
			continue
		}
		var days []string
		for day := first; day <= last; day += step {
			days = append(days, strconv.Itoa(day%7))
		}
		items[i] = strings.Join(days, ",")
	}
	return strings.Join(items, ",")
}

// weekday returns a day's number, or -1.
func weekday(text string) int {
	if day, ok := weekdays[text]; ok {
		return day
	}
	if day, err := strconv.Atoi(text); err == nil {
		return day
	}
	return -1
}
