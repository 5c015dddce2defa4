package ledger

import (
	"fmt"
	"sync"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/schedule"
)

// Schedule is a schedule that is stored as its text. The zero value stands for none.
type Schedule struct{ *schedule.Schedule }

// parsed caches schedules by their text, since parsing one may read a time zone's file.
var parsed sync.Map

// None reports whether there is no schedule.
func (s Schedule) None() bool { return s.Schedule == nil }

// Same reports whether two schedules have the same ticks, however they are spelled.
func (s Schedule) Same(other Schedule) bool {
	if s.None() || other.None() {
		return s.None() == other.None()
	}
	return s.ID == other.ID
}

// MarshalText implements encoding.TextMarshaler.
func (s Schedule) MarshalText() ([]byte, error) {
	if s.None() {
		return nil, nil
	}
	return []byte(s.Text), nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Schedule) UnmarshalText(text []byte) (err error) {
	if len(text) == 0 {
		return nil
	}
	if known, ok := parsed.Load(string(text)); ok {
		s.Schedule = known.(*schedule.Schedule)
		return nil
	}
	s.Schedule, err = schedule.Parse(string(text))
	if err != nil {
		return fmt.Errorf("the schedule %.60q: %w", text, err)
	}
	parsed.Store(string(text), s.Schedule)
	return nil
}
