package operator

import (
	"regexp"
	"strings"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/command"
)

var (
	// A moment is a date, a time in RFC 3339, or a time as the commands print it.
	momentForm = regexp.MustCompile(`^(\d{4}-\d\d-\d\d(?:[Tt]\S+| \d\d:\d\d:\d\d \S+)?)(?: \([^)]*\))?(?: to | |$)`)

	errMoments = command.UsageError("FROM and TO are dates such as 2027-01-18, or times such as 2027-01-18T02:30:00+01:00 or 2027-01-18 02:30:00 CET")
)

// splitMoments returns FROM and TO, whether or not the shell has split them at their spaces.
func splitMoments(arguments []string) (from, to string, err error) {
	var moments []string
	for rest := strings.Join(strings.Fields(strings.Join(arguments, " ")), " "); rest != ""; {
		match := momentForm.FindStringSubmatch(rest)
		if match == nil {
			return "", "", errMoments
		}
		moments = append(moments, match[1])
		rest = rest[len(match[0]):]
	}
	if len(moments) == 0 || len(moments) > 2 {
		return "", "", errMoments
	}
	return moments[0], moments[len(moments)-1], nil
}

// readMoment returns the first and the last instant of a time or of a whole day.
func readMoment(text string, zone *time.Location) (first, last time.Time, err error) {
	if t, err := time.Parse(time.RFC3339, strings.ToUpper(text)); err == nil {
		return t, t, nil
	}
	if strings.Contains(text, " ") {
		t, err := readClock(text, zone)
		return t, t, err
	}
	date, err := time.Parse(time.DateOnly, text)
	if err != nil {
		return first, last, errMoments
	}
	first = startOfDay(date, zone)
	last = startOfDay(date.AddDate(0, 0, 1), zone).Add(-time.Second)
	now := time.Now()
	if first.Before(now) && last.After(now) { // today, so far
		last = now
	}
	return first, last, nil
}

// readClock parses what human.Clock prints, in the job's zone or in UTC. It refuses
// any other zone's name, which time.Parse would silently read as UTC.
func readClock(text string, zone *time.Location) (time.Time, error) {
	for _, in := range []*time.Location{zone, time.UTC} {
		guess, err := time.ParseInLocation(time.DateTime, text[:len(time.DateTime)], in)
		if err != nil {
			return time.Time{}, errMoments
		}
		// When the clocks go back, a time comes twice, under two names.
		for _, shift := range []time.Duration{0, -time.Hour, time.Hour, -30 * time.Minute, 30 * time.Minute} {
			if t := guess.Add(shift); human.Clock(t) == text {
				return t, nil
			}
		}
	}
	return time.Time{}, command.UsageError("a time's zone must be UTC, or the job's own on that date (" + zone.String() + ")")
}

func startOfDay(date time.Time, zone *time.Location) time.Time {
	start := time.Date(date.Year(), date.Month(), date.Day(), 0, 0, 0, 0, zone)
	if start.Day() != date.Day() { // the clocks skip midnight, and Go gives the hour before
		_, start = start.ZoneBounds()
	}
	return start
}

// readRange takes FROM and TO from the arguments that follow the job.
func readRange(arguments []string, zone *time.Location) (from, to time.Time, err error) {
	fromText, toText, err := splitMoments(arguments)
	if err != nil {
		return from, to, err
	}
	from, _, err = readMoment(fromText, zone)
	if err != nil {
		return from, to, err
	}
	_, to, err = readMoment(toText, zone)
	return from, to, err
}
