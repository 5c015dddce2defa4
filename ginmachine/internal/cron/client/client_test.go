package client

import (
	"fmt"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestNewNamesEachMistakeAndNoPassword(t *testing.T) {
	for _, base := range []string{"", "api.test/cron", "ftp://api.test", "https://me:HUSH@api.test", "https://api.test?HUSH", "https://HUSH%"} {
		_, err := New(nil, base, -1)
		rig.WantText(t, fmt.Sprint(err), "Client is not set", "URL must be", "Timeout must not be negative")
		rig.WantNoText(t, fmt.Sprint(err), "HUSH")
	}
}

func TestTheClocksDifferOnlyIfTheAPIsTimeLiesOutsideTheRequest(t *testing.T) {
	sent := time.Date(2027, 1, 18, 12, 0, 0, 0, time.UTC)
	received := sent.Add(2 * time.Second)
	for apiNow, want := range map[string]time.Duration{
		"":                     0,
		"2027-01-18T12:00:01Z": 0,
		"2027-01-18T12:00:05Z": 3 * time.Second,
		"2027-01-18T11:59:57Z": -5 * time.Second,
	} {
		if got := skew(apiNow, sent, received); got != want {
			t.Errorf("%q: got %s", apiNow, got)
		}
	}
}
