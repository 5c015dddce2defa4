package engine_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAStoreThatHasGoneBackIsLoggedOnce(t *testing.T) {
	for name, change := range map[string]func(*replica){
		"to before a pause": func(r *replica) { r.Act(200, "pause", "") },
		"to before a rerun": func(r *replica) { r.Rerun(nights(1, 1)) },
		"to before a run":   func(r *replica) { r.Want(200, "POST /cron/job") },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				r := w.Start(job{Schedule: "@daily"})
				backup := w.StoredLedger()
				change(r)
				w.StoreLedger(backup)
				r.List()
				r.List()
				if n := strings.Count(w.Log.String(), `level=ERROR msg="the store has gone back`); n != 1 {
					t.Errorf("got %s", &w.Log)
				}
			})
		})
	}
}

func TestASpoiltLedgerFailsOnlyItsOwnJob(t *testing.T) {
	for stored, cause := range map[string]string{
		`{"mark":<b>`:    "invalid character",
		`{"version":99}`: "version 99",
		`{"version":1,"queue":[{"first":"2000-01-01T00:00:00Z","last":"2000-01-01T00:00:00Z"}]}`: "queue",
	} {
		inWorld(t, func(w *world) {
			w.StoreLedger(stored)
			r := w.Start(job{Schedule: "@hourly"}, job{Name: "other", Schedule: "@hourly"})
			w.Schedule(to(r), following)
			sleep(time.Hour)
			w.WantRuns("other@1.01:00#1")
			r.WantState("failing")
			rig.WantText(t, r.Want(503, "POST /cron/job/due").Body.String(), "cannot be read")
			page := ask(r.StatusPage(), "GET /").Body.String()
			rig.WantText(t, page, "1 failing, 1 ok", cause)
			rig.WantText(t, w.Log.String(), "cannot be read", cause)
			rig.WantNoText(t, w.Log.String()+page, "does not answer")
			if _, err := r.History(t.Context()); err != nil || w.StoredLedger() != stored {
				t.Errorf("got %v, and the ledger %s", err, w.StoredLedger())
			}
		})
	}
}

func TestAJobThatVanishesFromTheStoreIsLoggedOnce(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@daily"})
		r.Act(200, "pause", "")
		rig.WantNoText(t, w.Log.String(), "ERROR")
		r.Backend = store.NewMemory(store.DefaultLimits)
		r.WantState("ok")
		r.List()
		if n := strings.Count(w.Log.String(), `level=ERROR msg="the store has lost the job`); n != 1 {
			t.Errorf("got %s", &w.Log)
		}
	})
}

func TestAJobThatHasLostItsLeaseDoesNotOverlapItselfOnItsOwnReplica(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Run: func(context.Context, machinecron.Run) (any, error) { time.Sleep(time.Minute); return 1, nil }})
		r.Want(202, "POST /cron/job", async)
		r.Down.Store(true)
		sleep(30 * time.Second)
		r.Down.Store(false)
		r.Want(409, "POST /cron/job")
		sleep(time.Minute)
	})
}

func TestAJobWhoseRunsCannotBeReadIsFailingAndIsLeftAlone(t *testing.T) {
	inWorld(t, func(w *world) {
		faulty := &faultyStore{Backend: w.Store, alter: func(s *store.Snapshot) { *s = store.Snapshot{Damage: errors.New("a bad record")} }}
		r := w.StartOn(&link{Backend: faulty}, job{Schedule: "@hourly"})
		r.WantState("failing")
		rig.WantText(t, r.Listed().Problem, "a bad record")
		for _, route := range []string{"POST /cron/job", "GET /cron/job/runs"} {
			rig.WantText(t, r.Want(503, route).Body.String(), "cannot be read")
		}
		rig.WantNoText(t, w.Log.String(), "does not answer")
	})
}

func TestAStartLeavesALedgerOfCd52032AsItIs(t *testing.T) {
	inWorld(t, func(w *world) {
		const cursors = `{"schedules":[{"id":"x","text":"@hourly","through":"1999-12-31T23:00:00Z"}]}`
		faulty := &faultyStore{Backend: w.Store, alter: func(s *store.Snapshot) { s.Mirror = cursors }}
		r := w.StartOn(&link{Backend: faulty, LikeRedis: true}, job{Schedule: "@hourly"})
		if owed := r.JobStatus().OwedTicks; owed != 1 || w.StoredLedger() != "" {
			t.Errorf("it owes %d ticks, and has stored %s", owed, w.StoredLedger())
		}
	})
}

func TestARunThatIsNotRecordedYetStillHoldsItsJobOnItsOwnReplica(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Run: takes(time.Second, nil)})
		r.Want(202, "POST /cron/job", async)
		r.ReadOnly.Store(true)
		sleep(time.Minute)
		r.WantState("running")
	})
}

func TestARunThatAnotherReplicaHasClosedStillHoldsItsJobWhileItWorks(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Run: func(context.Context, machinecron.Run) (any, error) { time.Sleep(time.Hour); return nil, nil }})
		r.Want(202, "POST /cron/job", async)
		r.Down.Store(true)
		sleep(time.Minute)
		w.Start(job{}).Due(204)
		r.Down.Store(false)
		r.Want(409, "POST /cron/job")
		successor := w.Start(job{Run: takes(time.Minute, nil)}).Want(202, "POST /cron/job", async).RunID
		if got := r.JobStatus().RunningRunID; got != successor {
			t.Errorf("got the running run %s, want %s", got, successor)
		}
		sleep(time.Hour)
	})
}

func TestStoredDataThatDisagreesWithItselfDoesNoHarm(t *testing.T) {
	for name, tc := range map[string]struct {
		alter     func(*store.Snapshot)
		wantState string
	}{
		"a damaged ledger beside a mirror": {wantState: "failing", alter: func(s *store.Snapshot) { s.Ledger, s.Mirror = `{"version":2}`, "{}" }},
		"a commit with no open run": {wantState: "late", alter: func(s *store.Snapshot) {
			s.Completed = &store.Run{Tick: time.Now().Truncate(time.Hour), Outcome: store.Succeeded}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				r, faulty := startFaulty(w, job{Schedule: "@hourly"})
				sleep(90 * time.Minute)
				faulty.alter = tc.alter
				r.WantState(tc.wantState)
			})
		})
	}
}
