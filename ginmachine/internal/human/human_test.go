package human

import (
	"testing"
	"time"
)

func TestSpanChangesItsUnitAtTwoOfTheNext(t *testing.T) {
	for d, want := range map[time.Duration]string{
		-time.Second:           "0 ms",
		999 * time.Millisecond: "999 ms",
		119 * time.Second:      "119 s",
		2 * time.Minute:        "2 min",
		119 * time.Minute:      "119 min",
		2 * time.Hour:          "2 h",
		47 * time.Hour:         "47 h",
		48 * time.Hour:         "2 days",
	} {
		if got := Span(d); got != want {
			t.Errorf("%s: got %s", d, got)
		}
	}
}

func TestWhenGivesTheClockAndTheDistanceFromNow(t *testing.T) {
	now := time.Date(2027, 1, 18, 12, 0, 0, 0, time.FixedZone("CET", 3600))
	for offset, want := range map[time.Duration]string{
		-3 * time.Hour:  "2027-01-18 09:00:00 CET (3 h ago)",
		5 * time.Minute: "2027-01-18 12:05:00 CET (in 5 min)",
	} {
		if got := When(now.Add(offset), now); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestCountHasAPluralForAllButOne(t *testing.T) {
	for n, want := range map[int64]string{0: "0 ticks", 1: "1 tick", 2: "2 ticks"} {
		if got := Count(n, "tick"); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
