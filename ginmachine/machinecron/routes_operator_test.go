package machinecron_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAnActWhoseReplyFromTheStoreIsLostMayHaveBeenDone(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily"})
		sleep(day)
		r.LoseReplies.Store(1)
		rig.WantText(t, r.Act(503, "rerun", nights(2, 2)), "may have been", "job list")
		r.Down.Store(true)
		rig.WantNoText(t, r.Act(503, "rerun", nights(2, 2)), "may have been")
	})
}

func TestOnlyAnOperatorSteersAndReadsWhyARunFailed(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Machines: []string{"mch_a"}, Run: takes(0, errDown)})
		for _, verb := range []string{"pause", "resume", "cancel", "rerun"} {
			rig.WantText(t, r.Want(403, "POST /cron/job/"+verb).Body.String(), "forbidden")
		}
		r.Want(500, "POST /cron/job", asOperator)
		rig.WantText(t, r.Want(200, "GET /cron", asOperator).Body.String(), `"job"`)
		runs := r.Want(200, "GET /cron/job/runs", asOperator).Body.String()
		rig.WantText(t, runs, "HUSH is down")
		rig.WantNoText(t, r.Want(200, "GET /cron/job/runs").Body.String(), "HUSH")
		if history, _ := r.History(w.T.Context()); history[0].Reason != "" {
			t.Errorf("got %+v", history)
		}
	})
	_, err := machinecron.NewServer(t.Context(), machinecron.Config{Operators: []string{"ak_HUSH"}})
	rig.WantText(t, fmt.Sprint(err), "Operators: entry 1")
}

func TestABadBodyIsNamedAndChangesNothing(t *testing.T) {
	inWorld(t, func(w *world) {
		w.Start(job{Schedule: "@daily"})
		r := w.Start(job{Schedule: "@hourly"})
		sleep(50 * day)
		before := w.StoredLedger()
		for _, tc := range []struct{ verb, body, want string }{
			{verb: "resume", body: `{"skip":"yes"}`, want: "wrong type for skip"},
			{verb: "resume", body: `{"skp":true}`, want: `unknown field \"skp\"`},
			{verb: "resume", body: `skip=true`, want: "not JSON"},
			{verb: "resume", body: `{} {"skip":true}`, want: "not JSON"},
			{verb: "resume", body: `[]`, want: "wrong type"},
			{verb: "pause", body: `{"for":"1h"}`, want: "takes no body"},
			{verb: "cancel", body: strings.Repeat(" ", 2000), want: "over 1 KiB"},
			{verb: "rerun", body: ``, want: "from must be"},
			{verb: "rerun", body: `{"lost":false}`, want: "from must be"},
			{verb: "rerun", body: `{"lost":true,"from":"2000-01-02T00:00:00Z"}`, want: "cannot be combined"},
			{verb: "rerun", body: `{"lost":true}`, want: "1199 ticks are lost"},
			{verb: "rerun", body: `{"from":"2000-01-02T00:00:00Z","to":"2000-01-03"}`, want: "to must be"},
			{verb: "rerun", body: nights(3, 2), want: "to is before from"},
			{verb: "rerun", body: `{"from":"2000-01-02T00:10:00Z","to":"2000-01-02T00:50:00Z"}`, want: "no tick"},
			{verb: "rerun", body: `{"from":"2000-02-19T00:00:00Z","to":"2000-02-20T01:00:00Z"}`, want: "future"},
			{verb: "rerun", body: `{"from":"2000-01-01T00:00:00Z","to":"2000-02-11T16:00:00Z"}`, want: "1001 ticks"},
		} {
			rig.WantText(t, r.Act(400, tc.verb, tc.body), tc.want)
		}
		if w.StoredLedger() != before {
			t.Errorf("got %s", w.StoredLedger())
		}
		rig.WantText(t, r.Act(202, "rerun", `{"from":"2000-01-01T00:00:00Z","to":"2000-02-11T15:00:00Z"}`), "1000")
		rig.WantText(t, w.Start(job{}).Act(400, "rerun", nights(2, 2)), "no schedule")
	})
}
