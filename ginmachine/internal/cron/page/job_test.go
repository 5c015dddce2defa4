package page_test

import (
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAFailingJobsOwnPageGivesTheReasonAboveItsRuns(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Run: takes(0, errDown)})
		r.Want(500, "POST /cron/job")
		top, _, _ := strings.Cut(r.JobPage(), "<h2>Runs</h2>")
		rig.WantText(t, top, errDown.Error())
	})
}

func TestAJobsViewHasEachRunsIDAndARepeatedErrorOnce(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Run: takes(0, errDown)})
		for range 40 {
			r.Want(500, "POST /cron/job")
		}
		page := r.JobPage()
		history, _ := r.History(w.T.Context())
		for _, run := range history {
			rig.WantText(t, page, run.ID)
		}
		if rig.WantText(t, page, "These 40 runs"); strings.Count(page, errDown.Error()) != 1 {
			t.Errorf("got %s", page)
		}
	})
}
