package schedule

import "time"

// calendar ticks when a zone's clocks show a time that its pattern matches.
//
// Left to itself, robfig/cron drops a time that the clocks skip and doubles one
// that they repeat. So the pattern sees only UTC, and we walk through the
// stretches in which the zone's offset is constant.
type calendar struct {
	pattern
	zone      *time.Location
	everyHour bool // it has no time of day to make up for when an hour is skipped
	paced     bool // it goes on through a repeated hour
}

func (c *calendar) Next(after time.Time) time.Time {
	for at := after; ; {
		start, end := c.stretch(at)
		offset := c.offset(at)
		shown := c.next(c.pastRepeat(after, start, offset).UTC().Add(offset))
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

func (c *calendar) Count(after, until time.Time) (n int64) {
	for at := after; ; {
		start, end := c.stretch(at)
		offset := c.offset(at)
		from := c.pastRepeat(after, start, offset).UTC().Add(offset)
		if end.IsZero() || end.After(until) {
			return n + c.count(from, until.UTC().Add(offset))
		}
		// Next knows best what happens in the second of the change.
		last := end.Add(-time.Second)
		n += c.count(from, last.UTC().Add(offset))
		if c.Next(last).Equal(end) {
			n++
		}
		at, after = end, end
	}
}

// pastRepeat moves after beyond the times that a stretch shows for the second time.
func (c *calendar) pastRepeat(after, start time.Time, offset time.Duration) time.Time {
	if repeated := c.offset(start.Add(-time.Second)) - offset; repeated > 0 && !c.paced {
		if over := start.Add(repeated - time.Second); over.After(after) {
			return over
		}
	}
	return after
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
