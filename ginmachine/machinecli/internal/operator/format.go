package operator

import (
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/schedule"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
)

// zoneOf returns the zone of a job's schedule, or UTC if it has none.
func zoneOf(job wire.ListedJob) *time.Location {
	parsed, err := schedule.Parse(job.Schedule)
	if err != nil {
		return time.UTC
	}
	return parsed.Zone
}

// when gives a time both exactly and as seen from now, or "-" for zero.
func when(t time.Time, zone *time.Location) string {
	if t.IsZero() {
		return "-"
	}
	return human.When(t.In(zone), time.Now())
}

// whenIfEver is like when, and also gives "-" for nil.
func whenIfEver(t *time.Time, zone *time.Location) string {
	if t == nil {
		return "-"
	}
	return when(*t, zone)
}

// describeTicks returns a heading, and a line for each stretch of ticks.
func describeTicks(heading string, stretches []wire.Ticks, zone *time.Location) []string {
	lines := []string{heading}
	for _, s := range stretches {
		line := "  " + human.Clock(s.First.In(zone))
		if s.Count > 1 {
			line += " to " + human.Clock(s.Last.In(zone)) + ", " + human.Count(s.Count, "tick")
		}
		if s.Cause != "" {
			line += ": " + s.Cause
		}
		lines = append(lines, line)
	}
	if len(stretches) == wire.MaxListed {
		lines = append(lines, "  …")
	}
	return lines
}

// sayTicks prints describeTicks, or nothing if there are no ticks.
func (o commands) sayTicks(heading string, stretches []wire.Ticks, zone *time.Location) {
	if len(stretches) > 0 {
		o.out.Say(describeTicks(heading, stretches, zone)...)
	}
}
