package sqlstore_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// frozenStore is the store of a replica that is frozen while its job is: it
// renews no lease, and so does not learn that it has lost one.
type frozenStore struct {
	store.Backend
	store.Completer
}

func frozenOn(s machinecron.Store) machinecron.Store {
	backend := store.Open(s)
	return store.Seal(frozenStore{Backend: backend, Completer: backend.(store.Completer)})
}

func (frozenStore) RenewLeases(_ context.Context, leases []store.Lease) []error {
	return slices.Repeat([]error{store.ErrHeld}, len(leases))
}

// triggerUntil triggers the job under the key "k", and returns once its run has
// reached a place. The trigger's answer comes later, on the channel.
func (a api) triggerUntil(reached <-chan struct{}) <-chan string {
	a.t.Helper()
	answer := make(chan string, 1)
	go func() { answer <- a.ask("POST /cron/job", "k") }()
	select {
	case <-reached:
	case early := <-answer:
		a.t.Fatalf("the run did not get that far: %s\n%s", early, a.log)
	}
	return answer
}

func TestARunThatCompletedAndNeverReportedIsASuccessUnderItsKey(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		at, reached, resume := pauseAt("committed")
		gone := newAPI(t, frozenOn(d.store()), billing(d.DB, nil, func(place string) error { return errors.Join(at(place), failAt("committed", errLater)(place)) }))
		late := gone.triggerUntil(reached)
		mustExec(t, d.DB, loseLease)

		other := newAPI(t, d.store(), billing(d.DB, nil, never))
		rig.WantText(t, other.ask("GET /cron/job/runs", ""), "succeeded")
		rig.WantText(t, other.ask("POST /cron/job", "k"), "Success")
		resume()
		rig.WantText(t, <-late, "Success")
		wantRows(t, d.DB, "bills", 1)
		rig.WantNoText(t, other.ask("GET /cron/job/runs", "")+other.ask("GET /cron", "")+other.log.String(), "abandoned", "failing", `"failed"`, "ERROR")
		if status, _ := other.Status(t.Context()); status[0].Runs["succeeded"] != 1 {
			t.Errorf("got %+v", status)
		}
	})
}

func TestARunThatHasLostItsLeaseToAnotherCommitsNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		at, reached, resume := pauseAt("frozen")
		frozen := newAPI(t, frozenOn(d.store()), func(ctx context.Context, _ machinecron.Run) (any, error) {
			_ = at("frozen")
			ctx = context.WithoutCancel(ctx) // as on waking, before it has heard of the loss
			tx, _ := d.BeginTx(ctx, nil)
			_, _ = tx.ExecContext(ctx, `INSERT INTO bills VALUES ('frozen')`)
			err := sqlstore.Complete(ctx, tx.ExecContext)
			_ = tx.Commit() // even so
			return nil, err
		})
		late := frozen.triggerUntil(reached)
		mustExec(t, d.DB, loseLease)
		rig.WantText(t, newAPI(t, d.store(), billing(d.DB, nil, never)).ask("POST /cron/job", "k"), "Success")
		resume()
		rig.WantText(t, <-late, "Internal Server Error")
		rig.WantText(t, frozen.log.String(), "lost its lease")
		wantRows(t, d.DB, "bills", 1)
	})
}

func TestOnPostgresAnOpenTransactionHoldsUpOnlyItsOwnJob(t *testing.T) {
	t.Parallel()
	db := newSchema(t).DB()
	at, reached, resume := pauseAt("completed")
	job := billing(db, nil, at)
	frozen := newAPI(t, frozenOn(sqlstore.Postgres(db)), func(ctx context.Context, run machinecron.Run) (any, error) {
		return job(context.WithoutCancel(ctx), run)
	})
	late := frozen.triggerUntil(reached)
	mustExec(t, db, loseLease)

	other := newAPI(t, sqlstore.Postgres(db), billing(db, nil, never), "job", "other")
	rig.WantText(t, other.ask("POST /cron/job", "k"), "Conflict")
	rig.WantText(t, other.ask("POST /cron/other", ""), "Success")
	rig.WantText(t, other.ask("POST /cron/job/pause", ""), "Paused")
	resume()
	rig.WantText(t, <-late, "Success")
	wantRows(t, db, "bills", 2)
}

func TestARunThatIsSlowToStopErasesNoOthersCompletion(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		holdSlow, slowBegan, freeSlow := pauseAt("slow")
		var calls atomic.Int32
		slow := newAPI(t, frozenOn(d.store()), func(ctx context.Context, run machinecron.Run) (any, error) {
			if calls.Add(1) > 1 {
				return billing(d.DB, nil, never)(ctx, run)
			}
			return nil, errors.Join(holdSlow("slow"), errLater)
		})
		holdGone, committed, freeGone := pauseAt("committed")
		defer freeGone()
		gone := newAPI(t, frozenOn(d.store()), billing(d.DB, nil, holdGone))

		stopped := slow.triggerUntil(slowBegan)
		mustExec(t, d.DB, loseLease)
		gone.triggerUntil(committed)
		mustExec(t, d.DB, loseLease)
		slow.ask("POST /cron/job/due", "")
		freeSlow()
		<-stopped
		rig.Eventually(t, "the key is answered", func() bool { return strings.Contains(slow.ask("POST /cron/job", "k"), "Success") })
		wantRows(t, d.DB, "bills", 1)
	})
}

func TestACompletedRunKeepsItsLockUntilItReturnsAndShowsIfItHangs(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		db := newSQLite(t, forFakeClock)
		a := newAPI(t, sqlstore.SQLite(db), billing(db, nil, sleepAt("committed", 9*time.Minute)))
		other := newAPI(t, sqlstore.SQLite(db), idle)
		go a.ask("POST /cron/job", "")
		for _, want := range []string{`"state":"running"`, `"state":"failing"`} {
			time.Sleep(4 * time.Minute)
			rig.WantText(t, other.ask("GET /cron", "")+other.ask("POST /cron/job", ""), want, "runningRunId", "Conflict")
		}
		rig.WantText(t, other.ask("GET /cron", ""), "has committed, but")
		time.Sleep(2 * time.Minute)
		rig.WantText(t, other.ask("GET /cron", "")+other.ask("POST /cron/job", ""), `"state":"ok"`, "Success")
	})
}

func TestARunIsNotClosedOnAnOldReadingOfItsFence(t *testing.T) {
	onBoth(t, func(t *testing.T, d database) {
		backend := d.backend(store.DefaultLimits)
		beginRun(t, backend, "job")
		mustExec(t, d.DB, loseLease)
		wantCommit(t, backend, false, store.Change{Was: "open", Ledger: "closed", WasToken: "token", WasCompleted: true})
		mustExec(t, d.DB, `UPDATE cron_fences SET completed_at = 1`)
		wantCommit(t, backend, false, store.Change{Was: "open", Ledger: "closed", WasToken: "token"})
		wantCommit(t, backend, true, store.Change{Was: "open", Ledger: "closed", WasToken: "token", WasCompleted: true})
	})
}

func TestARunFailsIfAStandbyThatLacksItsCommitIsPromoted(t *testing.T) {
	withEachDriver(t, func(t *testing.T, driver string) {
		primary := newPostgres(t)
		relay := rig.NewRelay(t, primary.Addr())
		mustExec(t, primary.DB(), `CREATE TABLE bills (run text)`)
		db := openThroughRelay(t, driver, pgtest.URLAt(relay.Addr))
		var standby *pgtest.Server
		a := newAPI(t, sqlstore.Postgres(db), billing(db, nil, func(place string) error {
			if place == "begun" && standby == nil {
				standby = primary.NewStandby()
				standby.Promote() // and so it gets no more
			} else if place == "committed" && relay != nil {
				primary.Stop()
				relay.LeadTo(standby.Addr())
				relay = nil
			}
			return nil
		}))
		rig.WantText(t, a.ask("POST /cron/job", "k"), "Internal Server Error")
		rig.Eventually(t, "it runs again", func() bool { return strings.Contains(a.ask("POST /cron/job", "k"), "Success") })
		wantRows(t, standby.DB(), "bills", 1)
	})
}
