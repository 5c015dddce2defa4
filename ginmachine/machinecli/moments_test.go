package machinecli

import (
	"strings"
	"testing"
	"time"
)

func TestRerunReadsTimesAsTheCommandsPrintThem(t *testing.T) {
	for _, tc := range []struct{ zone, typed, want string }{
		{"Europe/Berlin", "2026-01-11", "01-10T23:00:00 01-11T22:59:59"},
		{"Europe/Berlin", "2026-01-11t00:30:00z 2026-01-12", "01-11T00:30:00 01-12T22:59:59"},
		{"Europe/Berlin", "2026-01-11 00:30:00 CET (3 days ago)", "01-10T23:30:00 01-10T23:30:00"},
		{"Europe/Berlin", "2026-10-25 02:30:00 CEST to 2026-10-25 02:30:00 CET", "10-25T00:30:00 10-25T01:30:00"},
		{"Europe/Berlin", "2026-01-11 00:30:00 UTC", "01-11T00:30:00 01-11T00:30:00"},
		{"Asia/Kathmandu", "2026-01-11 06:00:00 +0545", "01-11T00:15:00 01-11T00:15:00"},
		{"Europe/Berlin", "2026-01-11 00:30:00 EST", "refused"},
		{"Europe/Berlin", "2026-01-11 00:30:00 CEST", "refused"},
		{"Europe/Berlin", "2026-01-11 00:30:00", "refused"},
		{"Europe/Berlin", "2026-01-11 00:30:00 2026-01-12", "refused"},
		{"Europe/Berlin", "2026-13-11", "refused"},
		{"Europe/Berlin", "2026-01-11 2026-01-12 2026-01-13", "refused"},
		{"Europe/Berlin", "", "refused"},
	} {
		zone, _ := time.LoadLocation(tc.zone)
		for _, arguments := range [][]string{{tc.typed}, strings.Fields(tc.typed)} {
			got := "refused"
			if from, to, err := readRange(arguments, zone); err == nil {
				got = from.UTC().Format("01-02T15:04:05 ") + to.UTC().Format("01-02T15:04:05")
			}
			if got != tc.want {
				t.Errorf("%q: got %s", arguments, got)
			}
		}
	}
}
