package engine_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAStoreThatIsDownAtStartIsAnOutage(t *testing.T) {
	inWorld(t, func(w *world) {
		l := &link{Backend: w.Store}
		l.Down.Store(true)
		r := w.StartOn(l, job{Schedule: "@hourly"})
		for _, route := range []string{"GET /cron", "POST /cron/job", "POST /cron/job/due", "GET /cron/job/runs", "GET /cron/job/runs/1"} {
			rig.WantNoText(t, r.Want(503, route).Body.String(), "HUSH")
		}
		l.Down.Store(false)
		sleep(time.Hour) // with no request to tell the store of the job
		if loads := r.Loads.Load(); loads > 10 {
			t.Errorf("the replica keeps asking: %d reads", loads)
		}
		r.Due(200)
	})
}

func TestShutdownWaitsForJobsWhoseCallersHaveGone(t *testing.T) {
	for grace, want := range map[time.Duration]string{time.Hour: "succeeded", time.Second: "cancelled"} {
		inWorld(t, func(w *world) {
			r, witness := w.Start(job{Run: takes(time.Minute, nil)}), w.Start(job{})
			r.Want(202, "POST /cron/job", async)
			ctx, cancel := context.WithTimeout(w.T.Context(), grace)
			defer cancel()
			if err := r.Shutdown(ctx); errors.Is(err, context.DeadlineExceeded) != (want == "cancelled") || r.Server.Ready(ctx) == nil {
				t.Errorf("got %v", err)
			}
			witness.WantOutcomes(want)
			r.Want(503, "POST /cron/job")
			witness.Want(200, "POST /cron/job")
		})
	}
}

// picky is a store with a set-up that fails, or that warns.
type picky struct {
	store.Backend
	startErr error
}

func (p picky) Start(context.Context) error     { return p.startErr }
func (picky) Warnings(context.Context) []string { return []string{"it evicts keys"} }

func TestAStartFailsOnlyForAMistakeThatNoWaitCures(t *testing.T) {
	for name, tc := range map[string]struct {
		startErr  error
		wantError bool
		wantLog   string
	}{
		"an unsafe set-up": {wantLog: "the store is not safe for jobs: it evicts keys"},
		"an outage":        {startErr: errDown, wantLog: "jobs get 503 until it does"},
		"a mistake":        {startErr: store.ErrUnusable, wantError: true},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				server, err := machinecron.NewServer(w.T.Context(), machinecron.Config{Store: store.Seal(picky{w.Store, tc.startErr}), Logger: w.Log.Logger()})
				if err == nil {
					err = server.Shutdown(w.T.Context())
				}
				if (err != nil) != tc.wantError {
					t.Errorf("got %v", err)
				}
				rig.WantText(t, w.Log.String(), tc.wantLog)
			})
		})
	}
}

func TestACallerWhoHangsUpIsNotLoggedAsAFailureOfTheStore(t *testing.T) {
	inWorld(t, func(w *world) {
		r, faulty := startFaulty(w, job{})
		faulty.refuse = func() error { return context.Canceled }
		r.Act(503, "pause", "")
		rig.WantNoText(t, w.Log.String(), "the store failed")
	})
}
