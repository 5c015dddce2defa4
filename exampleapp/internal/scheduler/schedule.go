package scheduler

import (
	"time"

	"github.com/robfig/cron/v3"
)

// Schedule gives the first tick after a time, or the zero time if there is
// none. Ticks depend on the clock alone, so any two schedulers agree on them.
type Schedule = cron.Schedule

// every ticks at each multiple of that many seconds since 1970.
type every int64

func (e every) Next(after time.Time) time.Time {
	return time.Unix((after.Unix()/int64(e)+1)*int64(e), 0).UTC()
}

// calendar ticks when a zone's clocks show a time that spec matches.
//
// Left to itself, robfig/cron drops a time that the clocks skip and doubles one
// that they repeat. So spec sees only UTC, and Next walks through the stretches
// in which the zone's offset is constant.
type calendar struct {
	spec      *cron.SpecSchedule
	zone      *time.Location
	everyHour bool // it has no time of day to make up for when an hour is skipped
	paced     bool // it goes on through a repeated hour
}

func (c *calendar) Next(after time.Time) time.Time {
	for at := after; ; {
		start, end := c.stretch(at)
		offset := c.offset(at)
		if repeated := c.offset(start.Add(-time.Second)) - offset; repeated > 0 && !c.paced {
			if over := start.Add(repeated - time.Second); over.After(after) {
				after = over
			}
		}
		shown := c.spec.Next(after.UTC().Add(offset))
		if shown.IsZero() {
			return shown
		}
		tick := shown.Add(-offset)
		if end.IsZero() || tick.Before(end) {
			return tick
		}
		if skipped := c.offset(end) - offset; tick.Before(end.Add(skipped)) && !c.everyHour {
			return end.UTC()
		}
		at, after = end, end.Add(-time.Second)
	}
}

func (c *calendar) offset(t time.Time) time.Duration {
	_, seconds := t.In(c.zone).Zone()
	return time.Duration(seconds) * time.Second
}

func (c *calendar) stretch(t time.Time) (start, end time.Time) {
	start, end = t.In(c.zone).ZoneBounds()
	if !end.IsZero() && !end.After(t) {
		// Where a zone follows a rule, Go ends a leap year's last stretch a day early.
		end = end.Add(24 * time.Hour)
	}
	return start, end
}
