package engine_test

import (
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestALossThatAnActHasStoredIsLoggedAndStaysCounted(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily", Attempts: 1, Run: takes(0, errDown)})
		until("4.00:00")
		r.Act(200, "resume", "")
		rig.WantText(t, w.Log.String(), `msg="ticks were missed" job=job count=2`)
		w.Start(job{Schedule: "@daily", CatchUp: forever}).WantLost(2, 0)
		r.Act(202, "rerun", nights(2, 3))
		r.Due(500, 500, 500, 204)
		r.WantLost(2, 3)
	})
}

func TestALossLeavesALineThoughItsWriterNeverHearsFromTheStoreAgain(t *testing.T) {
	inWorld(t, func(w *world) {
		j := job{Schedule: "@daily"}
		writer, reader := w.Start(j), w.Start(j)
		until("4.00:00")
		writer.ReadOnly.Store(true)
		writer.Act(503, "pause", "")
		writer.ReadOnly.Store(false)
		writer.FailsAfterCommit.Store(true)
		writer.Act(503, "pause", "")
		writer.Crash()
		reader.WantLost(2, 0)
		if n := strings.Count(w.Log.String(), "first=2000-01-02T00:00:00Z last=2000-01-03T00:00:00Z"); n != 1 {
			t.Errorf("got %s", &w.Log)
		}
	})
}

func TestALossIsLoggedOnceThoughTheStoresReplyIsLost(t *testing.T) {
	for name, lose := range map[string]func(*link){
		"for good":         func(l *link) { l.LoseReplies.Store(1) },
		"and it is resent": func(l *link) { l.Resend.Store(true) },
	} {
		inWorld(t, func(w *world) {
			r := w.Start(job{Schedule: "@daily", Attempts: 1, Run: takes(time.Second, errDown)})
			sleep(day)
			r.Want(202, "POST /cron/job/due", async)
			lose(r.Link)
			sleep(time.Minute)
			r.Due(204)
			if n := strings.Count(w.Log.String(), "used up its attempts"); n != 1 {
				t.Errorf("%s: it was logged %d times", name, n)
			}
		})
	}
}
