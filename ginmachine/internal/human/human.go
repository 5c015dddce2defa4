// Package human writes times and counts for people, on the page and in a terminal.
package human

import (
	"fmt"
	"time"
)

// Clock gives a time exactly, with its zone.
func Clock(t time.Time) string { return t.Format("2006-01-02 15:04:05 MST") }

// Relative gives a time as seen from now.
func Relative(t, now time.Time) string {
	if t.After(now) {
		return "in " + Span(t.Sub(now))
	}
	return Span(now.Sub(t)) + " ago"
}

// When gives a time both exactly and as seen from now.
func When(t, now time.Time) string { return Clock(t) + " (" + Relative(t, now) + ")" }

// Span gives a duration rounded to one unit, such as "90 s" or "3 days".
func Span(d time.Duration) string {
	switch {
	case d < time.Second:
		return fmt.Sprintf("%d ms", max(d, 0).Milliseconds())
	case d < 2*time.Minute:
		return fmt.Sprintf("%.0f s", d.Seconds())
	case d < 2*time.Hour:
		return fmt.Sprintf("%.0f min", d.Minutes())
	case d < 48*time.Hour:
		return fmt.Sprintf("%.0f h", d.Hours())
	}
	return fmt.Sprintf("%.0f days", d.Hours()/24)
}

// Count gives a number with its noun, such as "1 tick" or "2 ticks". The plural must end in s.
func Count(n int64, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprint(n, " ", thing, "s")
}
