package wire

import (
	"fmt"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/schedule"
)

// MaxRerun is the most ticks that one rerun request may queue.
const MaxRerun = 1000

// Rerun is the body of a request to run ticks again. It has a range, or Lost.
type Rerun struct {
	From string `json:"from,omitempty"`
	To   string `json:"to,omitempty"`
	Lost bool   `json:"lost,omitempty"`
}

// RerunTally counts what has become of the ticks of one rerun request.
type RerunTally struct {
	ID        string `json:"id"`
	Ticks     int64  `json:"ticks"`
	Succeeded int64  `json:"succeeded"`
	Failed    int64  `json:"failed"`  // ran, and gets no more attempts
	Dropped   int64  `json:"dropped"` // withdrawn or skipped, or the job lost its schedule
}

// Pending returns how many of the ticks have no result yet.
func (t RerunTally) Pending() int64 { return t.Ticks - t.Succeeded - t.Failed - t.Dropped }

// RerunError says why a rerun request is refused. Its text is for the operator.
type RerunError string

func (e RerunError) Error() string { return string(e) }

// CheckLostCount returns a RerunError if more ticks are lost than one request may queue.
func CheckLostCount(count int64) error {
	if count > MaxRerun {
		return RerunError(fmt.Sprint(count, " ticks are lost, and the limit is ", MaxRerun, ": rerun a range of them first"))
	}
	return nil
}

// AreOf reports whether the ticks are exactly a schedule's own from First to Last. It is false for a nil schedule.
func (t Ticks) AreOf(s *schedule.Schedule) bool {
	return s != nil && s.Has(t.First) && s.Has(t.Last) && 1+s.Count(t.First, t.Last) == t.Count
}

// RerunRange returns a schedule's ticks from one time to another, both included.
// The schedule is nil for a job that has none. Every error is a RerunError.
func RerunRange(s *schedule.Schedule, from, to, now time.Time) (Ticks, error) {
	if to.Before(from) {
		return Ticks{}, RerunError("to is before from")
	}
	if s == nil {
		return Ticks{}, RerunError("The job has no schedule, and so no ticks")
	}
	first := s.Next(from.Add(-time.Nanosecond))
	if first.IsZero() || first.After(to) {
		return Ticks{}, RerunError("The job's schedule has no tick in the range")
	}
	future := first
	if !first.After(now) {
		future = s.Next(now)
	}
	if !future.IsZero() && !future.After(to) {
		return Ticks{}, RerunError("The range has a tick in the future, at " + future.Format(time.RFC3339))
	}
	last := s.Last(first, to)
	count := 1 + s.Count(first, last)
	if count > MaxRerun {
		return Ticks{}, RerunError(fmt.Sprint("The range has ", count, " ticks, and the limit is ", MaxRerun))
	}
	return Ticks{First: first, Last: last, Count: count}, nil
}
