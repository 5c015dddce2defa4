package engine_test

import (
	"regexp"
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

func TestEachLossOfAWriteThatKeepsFailingIsWarnedOfOnce(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily"})
		r.ReadOnly.Store(true)
		for _, now := range []string{"3.00:00", "4.00:00"} {
			until(now)
			for range 20 {
				r.Act(503, "pause", "")
			}
		}
		w.Deploy("@daily").Keyed(200, "job@2000-01-02T00:00:00Z")
		until("5.00:00")
		r.Act(503, "pause", "")
		warnings := regexp.MustCompile(`may be lost.* first=2000-01-(\d+).* last=2000-01-(\d+)`).ReplaceAllString(w.Log.String(), "from $1 to $2.")
		rig.WantText(t, warnings, "from 02 to 02.", "from 02 to 03.", "from 03 to 04.")
		if n := strings.Count(w.Log.String(), "may be lost"); n != 3 {
			t.Errorf("got %s", &w.Log)
		}
	})
}

func TestRerunsThatGoWithTheScheduleAreLogged(t *testing.T) {
	inWorld(t, func(w *world) {
		w.Deploy("@daily").Rerun(nights(1, 1))
		w.Deploy("").Due(204)
		rig.WantText(t, w.Log.String(), `msg="reruns were dropped, since the job has no schedule" job=job count=1`)
	})
}

func TestAWriteThatOnlyLostARaceWarnsOfNoLoss(t *testing.T) {
	inWorld(t, func(w *world) {
		r, faulty := startFaulty(w, job{Schedule: "@daily"})
		until("4.00:00")
		faulty.refuse = func() error {
			faulty.refuse = nil
			return nil
		}
		r.Due(200)
		rig.WantNoText(t, w.Log.String(), "may be lost")
	})
}
