package schedule

import (
	"math/bits"
	"time"

	"github.com/robfig/cron/v3"
)

const (
	day = 24 * time.Hour
	// The rarest day that exists, such as a fifth Monday in February, comes within 40 years.
	searchYears = 41
)

// pattern matches what a wall clock shows, given as a time in UTC.
//
// robfig/cron finds the month and the time of day. The days are matched here,
// since it knows neither L nor #, and joins the two day fields unlike crontab.
type pattern struct {
	spec cron.SpecSchedule // matches every day
	days days
}

// days holds the two day fields as sets of bits.
type days struct {
	ofMonth, beforeLast uint64    // beforeLast has bit 0 for L, and bit 2 for L-2
	ofWeek, lastOfWeek  uint64    // lastOfWeek has bit 5 for 5L
	nthOfWeek           [5]uint64 // the second has bit 1 for MON#2
	both                bool      // a day must match both fields, not just one
}

func has(set uint64, n int) bool { return set>>n&1 == 1 }

func (d *days) match(t time.Time) bool {
	year, month, date := t.Date()
	left, weekday := time.Date(year, month+1, 0, 0, 0, 0, 0, time.UTC).Day()-date, int(t.Weekday())
	byDate := has(d.ofMonth, date) || has(d.beforeLast, left)
	byWeekday := has(d.ofWeek, weekday) || has(d.nthOfWeek[(date-1)/7], weekday) || (left < 7 && has(d.lastOfWeek, weekday))
	if d.both {
		return byDate && byWeekday
	}
	return byDate || byWeekday
}

func (p *pattern) next(after time.Time) time.Time {
	for limit := after.AddDate(searchYears, 0, 0); after.Before(limit); {
		t := p.spec.Next(after)
		if t.IsZero() || p.days.match(t) {
			return t
		}
		after = t.Truncate(day).Add(day - time.Second)
	}
	return time.Time{}
}

// count returns the number of matches in (after, until].
func (p *pattern) count(after, until time.Time) (n int64) {
	if !until.After(after) {
		return 0
	}
	for date := after.Truncate(day); !date.After(until); date = date.Add(day) {
		if has(p.spec.Month, int(date.Month())) && p.days.match(date) {
			n += p.timesUpTo(until.Unix()-date.Unix()) - p.timesUpTo(after.Unix()-date.Unix())
		}
	}
	return n
}

// timesUpTo counts a day's matches up to and including that second of it.
func (p *pattern) timesUpTo(second int64) int64 {
	if second < 0 {
		return 0
	}
	second = min(second, 24*3600-1)
	below := func(set uint64, n int64) int { return bits.OnesCount64(set & (1<<n - 1)) }
	hour, minute := second/3600, second/60%60
	perMinute := below(p.spec.Second, 60)
	n := below(p.spec.Hour, hour) * below(p.spec.Minute, 60) * perMinute
	if has(p.spec.Hour, int(hour)) {
		n += below(p.spec.Minute, minute) * perMinute
		if has(p.spec.Minute, int(minute)) {
			n += below(p.spec.Second, second%60+1)
		}
	}
	return int64(n)
}
