package ledger

import (
	"fmt"
	"sync"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/schedule"
)

// Schedule is stored as its text. The zero value stands for none.
type Schedule struct{ *schedule.Schedule }

// parsed remembers each stored text, since to parse one may read a zone's file.
var parsed sync.Map

// None reports whether there is no schedule.
func (s Schedule) None() bool { return s.Schedule == nil }

// Same reports whether two schedules differ in spelling at most.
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
