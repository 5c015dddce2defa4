package operator

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestRerunReadsTimesAsTheCommandsPrintThem(t *testing.T) {
	for _, tc := range []struct{ zone, typed, want string }{
		{zone: "Europe/Berlin", typed: "2026-01-11", want: "01-10T23:00:00 01-11T22:59:59"},
		{zone: "Europe/Berlin", typed: "2026-01-11t00:30:00z 2026-01-12", want: "01-11T00:30:00 01-12T22:59:59"},
		{zone: "Europe/Berlin", typed: "2026-01-11 00:30:00 CET (3 days ago)", want: "01-10T23:30:00 01-10T23:30:00"},
		{zone: "Europe/Berlin", typed: "2026-10-25 02:30:00 CEST to 2026-10-25 02:30:00 CET", want: "10-25T00:30:00 10-25T01:30:00"},
		{zone: "Europe/Berlin", typed: "2026-01-11 00:30:00 UTC", want: "01-11T00:30:00 01-11T00:30:00"},
		{zone: "America/Sao_Paulo", typed: "2018-11-04", want: "11-04T03:00:00 11-05T01:59:59"}, // that day had no midnight
		{zone: "Asia/Kathmandu", typed: "2026-01-11 06:00:00 +0545", want: "01-11T00:15:00 01-11T00:15:00"},
		{zone: "Europe/Berlin", typed: "2026-01-11 00:30:00 EST", want: "refused"},
		{zone: "Europe/Berlin", typed: "2026-01-11 00:30:00 CEST", want: "refused"},
		{zone: "Europe/Berlin", typed: "2026-01-11 00:30:00", want: "refused"},
		{zone: "Europe/Berlin", typed: "2026-01-11 00:30:00 2026-01-12", want: "refused"},
		{zone: "Europe/Berlin", typed: "2026-13-11", want: "refused"},
		{zone: "Europe/Berlin", typed: "2026-01-11 2026-01-12 2026-01-13", want: "refused"},
		{zone: "Europe/Berlin", typed: "", want: "refused"},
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

func TestTodayEndsNow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sleep(5 * time.Hour)
		if _, to, err := readRange([]string{"2000-01-01"}, time.UTC); err != nil || !to.Equal(time.Now()) {
			t.Errorf("got %s and %v", to, err)
		}
	})
}
