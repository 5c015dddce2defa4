package main

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/crontest"
)

// jobNamed returns one of the jobs. Give it stand-ins for its dependencies here.
func jobNamed(t *testing.T, name string) machinecron.Job {
	t.Helper()
	for _, job := range newJobs(&deps{}) {
		if job.Name == name {
			return job
		}
	}
	t.Skipf("jobs.go no longer has the job %s, so this test can go too", name)
	return machinecron.Job{}
}

// wantResult runs a job for a tick, with no server and no store.
func wantResult(t *testing.T, job machinecron.Job, tick time.Time, want string) {
	t.Helper()
	result, err := crontest.Run(t.Context(), job, tick)
	got, _ := json.Marshal(result)
	if err != nil || string(got) != want {
		t.Errorf("got %s and %v, want %s", got, err, want)
	}
}

func TestEveryJobIsWellFormed(t *testing.T) {
	if _, err := machinecron.NewServer(t.Context(), machinecron.Config{Jobs: newJobs(&deps{})}); err != nil {
		t.Error(err)
	}
}

func TestReportCountsItsRuns(t *testing.T) {
	report := jobNamed(t, "report")
	wantResult(t, report, time.Now(), `{"runs":1,"byMachine":{"mch_test":{"succeeded":1}}}`)
	wantResult(t, report, time.Now(), `{"runs":2,"byMachine":{"mch_test":{"succeeded":2}}}`)
}

func TestDigestIsForTheDayOfItsTick(t *testing.T) {
	tick := time.Date(2027, 1, 18, 5, 30, 0, 0, time.UTC)
	wantResult(t, jobNamed(t, "digest"), tick, `{"day":"2027-01-18"}`)
}
