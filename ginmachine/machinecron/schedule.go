package machinecron

import (
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/schedule"
)

// Schedule gives a job's ticks. They depend on the clock alone.
type Schedule struct{ parsed *schedule.Schedule }

// ParseSchedule reads a schedule in one of these forms:
//
//	30 2 * * MON-FRI                  five fields, as in crontab; also L, 5L and MON#2
//	*/15 * * * * *                    six, with seconds first
//	@daily                            or @hourly, @weekly, @monthly, @yearly
//	@every 90m                        on multiples of it since 1970
//	CRON_TZ=Europe/Berlin 30 2 * * *  in a zone; otherwise UTC
//
// Weekdays count from Sunday as 0, also beside a ?, unlike in Quartz.
func ParseSchedule(text string) (*Schedule, error) {
	parsed, err := schedule.Parse(text)
	if err != nil {
		return nil, err
	}
	return &Schedule{parsed}, nil
}

// Next returns the first tick after that time, in UTC.
func (s *Schedule) Next(after time.Time) time.Time { return s.parsed.Next(after) }

// Location returns the zone that the schedule is read in.
func (s *Schedule) Location() *time.Location { return s.parsed.Zone }

// Warning says how the schedule may differ from what its author meant, or is "".
func (s *Schedule) Warning() string { return s.parsed.Warning }
