package schedule

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// field describes one of a schedule's columns.
type field struct {
	name     string
	min, max int
	names    []string // from min on
}

var (
	seconds = field{name: "second", max: 59}
	minutes = field{name: "minute", max: 59}
	hours   = field{name: "hour", max: 23}
	dates   = field{name: "day of the month", min: 1, max: 31}
	months  = field{name: "month", min: 1, max: 12, names: strings.Fields(
		"january february march april may june july august september october november december")}
	// Sunday is also 7.
	weekdays = field{name: "weekday", max: 7, names: strings.Fields("sunday monday tuesday wednesday thursday friday saturday")}
)

// size is the number of values after which the field starts over.
func (f field) size() int {
	if f.name == weekdays.name {
		return 7
	}
	return f.max - f.min + 1
}

func (f field) bit(n int) uint64 { return 1 << ((n-f.min)%f.size() + f.min) }

// read passes each item of a list to add.
func (f field) read(list string, add func(item string) error) error {
	for item := range strings.SplitSeq(list, ",") {
		if item == "" {
			continue
		}
		if err := add(item); err != nil {
			return fmt.Errorf("in the %s, %.40q %w", f.name, item, err)
		}
	}
	return nil
}

func (f field) readInto(set *uint64, list string) error {
	return f.read(list, func(item string) error { return f.addRange(set, item) })
}

// addRange reads *, N or N-M, with or without a /STEP. A range may wrap.
func (f field) addRange(set *uint64, item string) (err error) {
	span, stepText, stepped := strings.Cut(item, "/")
	first, last, step := f.min, f.min+f.size()-1, 1
	if span != "*" && span != "?" {
		from, to, ranged := strings.Cut(span, "-")
		if first, err = f.value(from); err != nil {
			return err
		}
		if ranged {
			if last, err = f.value(to); err != nil {
				return err
			}
		} else if !stepped || first > last {
			last = first
		}
	}
	if stepped {
		if step, err = strconv.Atoi(stepText); err != nil || step < 1 {
			return errors.New("needs a positive whole number after its /")
		}
		if step > f.size() {
			return fmt.Errorf(`has a step of more than %d, where the field starts over: for a longer interval use @every, as in "@every 90m"`, f.size())
		}
	}
	if last < first {
		last += f.size()
	}
	for n := first; n <= last; n += step {
		*set |= f.bit(n)
	}
	return nil
}

// value reads a number, or three or more letters of a name.
func (f field) value(text string) (int, error) {
	if i := slices.IndexFunc(f.names, func(name string) bool { return len(text) >= 3 && strings.HasPrefix(name, text) }); i >= 0 {
		return f.min + i, nil
	}
	n, err := strconv.Atoi(text)
	switch {
	case err != nil && f.names != nil:
		return 0, fmt.Errorf("is not a number or a name such as %s", strings.ToUpper(f.names[1][:3]))
	case err != nil:
		return 0, errors.New("is not a number, a range or *")
	case n < f.min || n > f.max:
		return 0, fmt.Errorf("is out of range: the minimum is %d and the maximum %d", f.min, f.max)
	default:
		return n, nil
	}
}

func (d *days) addDate(item string) error {
	back, counted := strings.CutPrefix(item, "l-")
	switch {
	case item == "l":
		d.beforeLast |= 1
	case counted:
		n, err := field{max: 30}.value(back)
		d.beforeLast |= 1 << n
		return err
	case strings.HasSuffix(item, "w"):
		return errors.New("asks for the nearest working day (W), which is not supported: tick on each day that it could be, and let the job check")
	default:
		return dates.addRange(&d.ofMonth, item)
	}
	return nil
}

func (d *days) addWeekday(item string) error {
	set := &d.lastOfWeek
	name, special := strings.CutSuffix(item, "l")
	if before, nth, found := strings.Cut(item, "#"); found {
		n, err := strconv.Atoi(nth)
		if err != nil || n < 1 || n > 5 {
			return errors.New("needs a number from 1 to 5 after its #")
		}
		set, name, special = &d.nthOfWeek[n-1], before, true
	}
	if !special {
		return weekdays.addRange(&d.ofWeek, item)
	}
	weekday, err := weekdays.value(name)
	if err != nil {
		return errors.New("is not a weekday, nor one weekday with L or #, such as FRIL or MON#2")
	}
	*set |= weekdays.bit(weekday)
	return nil
}
