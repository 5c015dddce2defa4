package ledger_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestADamagedLedgerIsRefusedWithItsCause(t *testing.T) {
	const (
		head    = `{"version":1,"mark":"2027-01-01T05:00:00Z",`
		one     = `{"schedule":"@hourly","first":"2027-01-01T01:00:00Z","last":"2027-01-01T01:00:00Z"}`
		two     = `{"schedule":"@hourly","first":"2027-01-01T02:00:00Z","last":"2027-01-01T02:00:00Z"}`
		badList = "the queue is out of order, or lacks a schedule"
	)
	for _, tc := range []struct{ name, stored, want string }{
		{name: "no JSON", stored: `{"mark":<`, want: "damaged: invalid character"},
		{name: "a later version, whatever its shape", stored: `{"version":2,"mark":7}`, want: "has version 2"},
		{name: "no version", stored: `{"mark":"2027-01-01T05:00:00Z"}`, want: "lacks a version or a mark"},
		{name: "no mark", stored: `{"version":1}`, want: "lacks a version or a mark"},
		{name: "a queue out of order", stored: head + `"queue":[` + two + "," + one + `]}`, want: badList},
		{name: "a tick twice", stored: head + `"queue":[` + one + "," + one + `]}`, want: badList},
		{name: "reruns out of order", stored: head + `"reruns":[` + two + "," + one + `]}`, want: badList},
		{name: "a request's ticks out of order", stored: head + `"rerunRequests":[{"pending":[` + two + "," + one + `]}]}`, want: badList},
		{name: "a stretch that ends before it begins", stored: head + `"queue":[` + strings.Replace(one, "T01", "T03", 1) + `]}`, want: badList},
		{name: "a stretch with no schedule", stored: head + `"queue":[` + strings.Replace(one, "@hourly", "", 1) + `]}`, want: badList},
		{name: "a schedule that does not parse", stored: head + `"source":{"schedule":"@never"}}`, want: `the schedule "@never"`},
	} {
		t.Run(tc.name, func(t *testing.T) {
			_, err := ledger.Decode(tc.stored, ledger.Rules{}, at("06:00"))
			rig.WantText(t, fmt.Sprint(err), tc.want)
		})
	}
}

// The JSON names are the stored format, so a ledger with every field must come back as it was.
func TestEveryStoredFieldKeepsItsName(t *testing.T) {
	data, err := os.ReadFile("testdata/ledger.json")
	var stored bytes.Buffer
	if err := errors.Join(err, json.Compact(&stored, data)); err != nil {
		t.Fatal(err)
	}
	j := newJob(t)
	j.stored = stored.String()
	j.edit(func(*ledger.Ledger) {})
	wantEqual(t, "the ledger", j.stored, stored.String())
}

func TestEachKindOfEventNeedsALogLine(t *testing.T) {
	for name, events := range map[string]ledger.Events{
		"a new schedule":            {TookOver: true},
		"an abandoned run":          {Abandoned: &ledger.OpenRun{}},
		"an unreported commit":      {ClosedAsCompleted: &ledger.OpenRun{}},
		"an act":                    {Act: &ledger.Act{}},
		"a loss":                    {Losses: []ledger.Loss{{}}},
		"a failed rerun":            {FailedReruns: []ledger.Loss{{}}},
		"dropped reruns":            {DroppedReruns: 1},
		"a loss on another release": {LostElsewhere: true},
	} {
		wantEqual(t, name, events.Any(), true)
	}
	wantEqual(t, "nothing", ledger.Events{}.Any(), false)
}
