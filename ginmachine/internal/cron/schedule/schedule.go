// Package schedule reads cron schedules as people write them, and finds and
// counts their ticks. Ticks are whole seconds and depend on the clock alone.
package schedule

import (
	"log/slog"
	"time"
)

// Schedule is immutable.
type Schedule struct {
	ticker
	Text    string // as written, less quotes, comment and extra spaces
	ID      string // the same for every spelling of the same fields
	Zone    *time.Location
	Warning string // how it may differ from what its author meant, or ""
}

type ticker interface {
	// Next returns the first tick after a time, or zero if there is none.
	Next(after time.Time) time.Time
	// Count returns the number of ticks in (after, until], without visiting each.
	Count(after, until time.Time) int64
}

// Has reports whether t is a tick.
func (s *Schedule) Has(t time.Time) bool { return s.Next(t.Add(-time.Second)).Equal(t) }

// Last returns the latest tick up to until, given one that is no later. It
// bisects, so a long gap costs little more than a short one.
func (s *Schedule) Last(tick, until time.Time) time.Time {
	// There is no tick in (limit, until].
	for limit, probe := until, tick; tick.Before(limit); probe = tick.Add(limit.Sub(tick) / 2) {
		if next := s.Next(probe); next.IsZero() || next.After(limit) {
			limit = probe.Truncate(time.Second)
		} else {
			tick = next
		}
	}
	return tick
}

// Log shows how a job's schedule was understood.
func (s *Schedule) Log(log *slog.Logger, job string) {
	var next []string
	at := time.Now()
	for range 3 {
		at = s.Next(at)
		next = append(next, at.In(s.Zone).Format(time.RFC3339))
	}
	log.Info("job scheduled", "job", job, "schedule", s.Text, "zone", s.Zone.String(), "next", next)
	if s.Warning != "" {
		log.Warn("check the schedule: "+s.Warning, "job", job)
	}
}

// every ticks at each multiple of that many seconds since 1970.
type every int64

func (e every) Next(after time.Time) time.Time {
	return time.Unix((after.Unix()/int64(e)+1)*int64(e), 0).UTC()
}

func (e every) Count(after, until time.Time) int64 {
	return max(until.Unix()/int64(e)-after.Unix()/int64(e), 0)
}
