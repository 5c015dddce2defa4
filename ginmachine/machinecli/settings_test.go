package machinecli

import (
	"fmt"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

func TestApplySetsTheTimeoutAndTheScheduleOnACopy(t *testing.T) {
	declared := []machinecron.Job{{Name: "report", Schedule: "@daily"}, {Name: "digest", Schedule: "@daily", Timeout: time.Hour}}
	p := program{onServe: func(s *Settings, _ environment) {
		jobs, err := s.Apply(declared)
		got := fmt.Sprintf("%s %s, %s %s, %v", jobs[0].Schedule, jobs[0].Timeout, jobs[1].Schedule, jobs[1].Timeout, err)
		if got != "@daily 1m0s, @hourly 1h0m0s, <nil>" || declared[1].Schedule != "@daily" {
			t.Errorf("got %s", got)
		}
	}}
	p.start(t, "serve", trustingClerk(), "JOB_TIMEOUT=1m", "CRON_JOB=digest", "CRON_SCHEDULE=@hourly").url()
}

func TestSettingsOfOnesOwnMakingApplyNothing(t *testing.T) {
	jobs, err := new(Settings).Apply([]machinecron.Job{{Name: "report", Schedule: "@daily"}})
	if err != nil || jobs[0].Schedule != "@daily" || jobs[0].Timeout != 0 {
		t.Errorf("got %+v and %v", jobs, err)
	}
}

func TestServeSaysThatCRON_JOBNamesNoJob(t *testing.T) {
	start(t, "serve", trustingClerk(), "CRON_JOB=typo", "CRON_SCHEDULE=@daily").await(`(?s)ERROR msg="CRON_JOB names no job.*API listening`)
}
