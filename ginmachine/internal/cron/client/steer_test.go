package client

import (
	"fmt"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAWebPageIsNotTakenForTheAPI(t *testing.T) {
	for _, body := range []string{"<html>", "{}"} {
		c := clientOf(t, answering(200, body))
		_, jobsErr := c.Jobs(t.Context())
		_, runsErr := c.Runs(t.Context(), "job")
		_, actErr := c.Act(t.Context(), "job", "pause", nil)
		for _, err := range []error{jobsErr, runsErr, actErr} {
			rig.WantText(t, fmt.Sprint(err), "check the URL")
		}
	}
}
