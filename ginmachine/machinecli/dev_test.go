package machinecli

import (
	"context"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// wantCurlLinesWork makes the two requests that dev prints.
func wantCurlLinesWork(t *testing.T, dev *running) {
	t.Helper()
	with := dev.await(`(?m)^  curl -i -X (\w+) -H "Authorization: Bearer (\S+)" (\S+)$`)
	without := dev.await(`(?m)^  curl -i -X (\w+) (\S+)$`)
	rig.Eventually(t, "the first curl line gets 200", func() bool { // the first run may hold the lock
		status, _ := call(t, with[0], with[2], with[1])
		return status == http.StatusOK
	})
	wantStatus(t, without[0], without[1], "", http.StatusUnauthorized)
}

func TestDevTriggersOneJobWithNoTickAndPassesOverOneThatRequiresIt(t *testing.T) {
	for _, tc := range []struct{ cronJob, want string }{
		{cronJob: "", want: "report"},
		{cronJob: "digest", want: "digest"},
		{cronJob: "bill", want: "report"},
	} {
		t.Run("CRON_JOB="+tc.cronJob, func(t *testing.T) {
			t.Parallel()
			runs := make(chan machinecron.Run, 1)
			record := func(_ context.Context, run machinecron.Run) (any, error) {
				select {
				case runs <- run:
				default:
				}
				return nil, nil
			}
			jobs := []machinecron.Job{{Name: "bill", RequireTick: true, Run: record}, {Name: "report", Run: record}, {Name: "digest", Run: record}}
			dev := program{jobs: jobs}.start(t, "", "CRON_JOB="+tc.cronJob)
			dev.await("job succeeded")
			if first := <-runs; first.Job != tc.want || !first.Tick.IsZero() {
				t.Errorf("got the run %+v", first)
			}
			wantCurlLinesWork(t, dev)
		})
	}
}

func TestDevRunsNoJobAtStart(t *testing.T) {
	for _, tc := range []struct {
		name string
		jobs []machinecron.Job
		env  []string
	}{
		{name: "if every job requires a tick", jobs: []machinecron.Job{{Name: "bill", RequireTick: true, Run: succeed}}},
		{name: "beside a Clerk variable", env: []string{trustingClerk()}},
		{name: "on a real store", env: []string{"CRON_STORE_URL=sqlite:" + filepath.Join(t.TempDir(), "cron.db")}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			dev := program{jobs: tc.jobs}.start(t, "dev", tc.env...)
			dev.await("no scheduled job")
			rig.WantNoText(t, dev.output.String(), "job started")
			wantCurlLinesWork(t, dev)
		})
	}
}

func TestTheLineThatDevPrintsMakesTheCommandsWork(t *testing.T) {
	p := program{dotenv: "CLERK_API_URL=http://127.0.0.1:" + rig.FreePort(t) + "\nCLERK_MACHINE_SECRET_KEY=ak_real\nCRON_MACHINES=mch_real\nCRON_PATH=/api/cron\n"}
	pasted := p.start(t, "dev").exported()
	p.start(t, "pause digest", pasted...).exit(0)
	rig.WantText(t, p.start(t, "status", pasted...).exit(0), "by mch_localOperator")
}
