package main

import (
	"context"
	"encoding/json"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/exampleapp/internal/runs"
)

func TestReportCountsByMachineAndOutcome(t *testing.T) {
	result, err := report(t.Context(), func(context.Context) ([]runs.Run, error) {
		return []runs.Run{
			{MachineID: "mch_a", Outcome: runs.Succeeded}, {MachineID: "mch_b", Outcome: runs.Succeeded},
			{MachineID: "mch_a", Outcome: runs.Failed}, {MachineID: "mch_a", Outcome: runs.Succeeded},
		}, nil
	})
	const want = `{"runs":4,"byMachine":{"mch_a":{"failed":1,"succeeded":2},"mch_b":{"succeeded":1}}}`
	if got, _ := json.Marshal(result); err != nil || string(got) != want {
		t.Errorf("got %s, %v", got, err)
	}
}
