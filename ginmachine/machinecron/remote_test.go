package machinecron_test

import (
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

func TestRemoteCallsEachRoute(t *testing.T) {
	inWorld(t, func(w *world) {
		ctx := w.T.Context()
		r := w.Start(job{Schedule: "@daily", Run: takes(time.Minute, nil)})
		stranger := machinecron.Remote{Client: withSlash(to(r)).Client(), URL: apiURL}
		remote := machinecron.Remote{Client: as("mch_op", withSlash(to(r))).Client(), URL: apiURL}
		until("4.00:00")
		r.Want(202, "POST /cron/job/due", async)
		want := func(err error, status int) {
			t.Helper()
			if machinecron.StatusCode(err) != status || (err == nil) != (status == 0) {
				t.Errorf("got %v, want %d", err, status)
			}
		}
		want(stranger.Pause(ctx, "job"), 403)
		want(remote.Pause(ctx, "typo"), 404)
		want(remote.Pause(ctx, "job"), 0)
		want(remote.Cancel(ctx, "job"), 0)
		sleep(5 * time.Second)
		want(remote.Cancel(ctx, "job"), 409)
		ticks, err := remote.Rerun(ctx, "job", time.Now().Add(-50*time.Hour), time.Now())
		want(err, 0)
		jobs, _ := remote.Status(ctx)
		runs, _ := remote.Runs(ctx, "job")
		if ticks != 3 || jobs[0].PausedBy != "mch_op" || jobs[0].RerunTicks != 3 || !strings.Contains(runs[0].Reason, "operator") {
			t.Errorf("got %d, %+v and %+v", ticks, jobs, runs)
		}
		want(remote.Resume(ctx, "job", true), 0)
		r.Due(204)
		want(machinecron.Remote{Client: answering(200, "<html>").Client(), URL: apiURL}.Pause(ctx, "job"), 200)

		for _, replayed := range []bool{false, true} {
			got, err := machinecron.TriggerRun(ctx, machinecron.TriggerConfig{Client: cutting(time.Second, to(r), dropped).Client(), URL: apiURL, Job: "job", Key: "job@x"})
			if err != nil || got.Replayed != replayed || got.Reply == nil {
				t.Errorf("got %+v and %v", got, err)
			}
		}
	})
}
