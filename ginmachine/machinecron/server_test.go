package machinecron_test

import (
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestScheduledJobsInMemoryGetOneWarning(t *testing.T) {
	for schedule, want := range map[string]int{"": 0, "@daily": 1} {
		for _, store := range []machinecron.Store{nil, machinecron.NewMemoryStore()} {
			var log rig.Log
			jobs := []job{{Name: "a", Schedule: schedule, Run: takes(0, nil)}, {Name: "b", Schedule: schedule, Run: takes(0, nil)}}
			_, err := machinecron.NewServer(t.Context(), machinecron.Config{Jobs: jobs, Store: store, Logger: log.Logger()})
			if err != nil || strings.Count(log.String(), "WARN") != want {
				t.Errorf("%q: got %v and %s", schedule, err, &log)
			}
		}
	}
}

func TestNewServerReportsEveryMistakeTogether(t *testing.T) {
	ok := takes(0, nil)
	_, err := machinecron.NewServer(t.Context(), machinecron.Config{Jobs: []job{
		{Name: "a/b", Run: ok}, {Name: "twice", Schedule: "0 9, 17 * * *"}, {Name: "twice", Run: ok, Timeout: 300, Attempts: -1, CatchUp: 7, Machines: []string{"ak_HUSH"}},
	}})
	rig.WantText(t, err.Error(), `"a/b"): Name`, "comma", "Run is not set", "another job", "Timeout is 300ns", "Attempts", "CatchUp is 7ns", "Machines: entry 1")
	rig.WantNoText(t, err.Error(), "HUSH")
}

func TestSchedulesAreLoggedAsTheyWereUnderstood(t *testing.T) {
	inWorld(t, func(w *world) {
		w.Start(job{Schedule: "CRON_TZ=Europe/Berlin 0 30 2 ? * 1"})
		rig.WantText(t, w.Log.String(), "zone=Europe/Berlin", "2000-01-03T02:30:00+01:00 2000-01-10T", "Quartz")
	})
}
