package machinecron_test

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/worldtest"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

const drillStep = 2 * time.Minute

// drill has operators steer a job that calls Complete, at any moment of any fault.
// Its audit goes by times, and holds for any order of what happens within an instant.
type drill struct {
	*worldtest.World
	db     *sql.DB
	faults *rand.Rand

	mu       sync.Mutex
	random   *rand.Rand
	calm     bool
	replicas [2]*replica
	runs     []*drillRun
	acts     []drillAct
	stored   ledger.Totals // at the latest look
}

type drillRun struct {
	id                     string
	tick, began, committed time.Time
}

type drillAct struct {
	verb     string
	sent, at time.Time // when it was sent, and when it was answered
	rerunID  string
	from, to time.Time // of a rerun
	accepted bool      // otherwise the answer was a 503, and it may have been stored
}

func (d *drill) chance(percent int) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return !d.calm && d.random.IntN(100) < percent
}

func (d *drill) work(ctx context.Context, run machinecron.Run) (any, error) {
	noted := &drillRun{id: run.ID, tick: run.Tick, began: time.Now()}
	d.mu.Lock()
	d.runs = append(d.runs, noted)
	d.mu.Unlock()
	length := 8 * time.Second
	if d.chance(20) { // it is slow, and does not stop
		ctx, length = context.WithoutCancel(ctx), 50*time.Second
	}
	if _, err := takes(length, nil)(ctx, run); err != nil || d.chance(35) {
		return nil, errors.Join(err, errDown)
	}
	err := d.bill(ctx, noted)
	if d.chance(20) { // the reply to COMMIT was lost
		err = d.bill(ctx, noted)
	}
	if d.chance(20) {
		time.Sleep(20 * time.Second)
		return nil, errDown
	}
	return nil, err
}

func (d *drill) bill(ctx context.Context, run *drillRun) error {
	rollsBack := d.chance(5)
	tx, err := d.db.BeginTx(context.WithoutCancel(ctx), nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	if err := sqlstore.Complete(context.WithoutCancel(ctx), tx.ExecContext); err != nil || rollsBack {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if !run.committed.IsZero() {
		d.T.Errorf("the run %s has committed twice", run.id)
	}
	run.committed = time.Now()
	return tx.Commit()
}

func (d *drill) anyReplica() *replica {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.replicas[d.random.IntN(2)]
}

// replace starts a replica, and then ends the one that it replaces.
func (d *drill) replace(i int, end func(*replica)) {
	fresh := d.Start(job{Schedule: "@every 2m", Attempts: 2, CatchUp: 3 * drillStep, Run: d.work})
	d.mu.Lock()
	old := d.replicas[i]
	d.replicas[i] = fresh
	d.mu.Unlock()
	if old != nil {
		end(old)
	}
}

func (d *drill) strike() {
	i := d.faults.IntN(2)
	r := d.replicas[i]
	switch pick(d.faults, "outage", "partition", "mend", "mend", "mend", "stop", "crash", "crash", "lose", "resend") {
	case "outage":
		d.replicas[0].Down.Store(true)
		d.replicas[1].Down.Store(true)
	case "partition":
		r.Down.Store(true)
	case "mend":
		d.replicas[0].Down.Store(false)
		d.replicas[1].Down.Store(false)
	case "stop":
		d.replace(i, (*replica).Stop)
	case "crash":
		d.replace(i, (*replica).Crash)
	case "lose":
		r.LoseReplies.Store(2)
	case "resend":
		r.Resend.Store(true)
	}
}

func (d *drill) operate(verb string) {
	a, body := drillAct{verb: verb, sent: time.Now()}, ""
	if verb == "rerun" {
		a.to = time.Now().Truncate(drillStep).Add(-time.Duration(max(d.faults.IntN(6)-2, 0)) * drillStep)
		a.from = a.to.Add(-time.Duration(d.faults.IntN(3)) * drillStep)
		body = fmt.Sprintf(`{"from":%q,"to":%q}`, a.from.Format(time.RFC3339), a.to.Format(time.RFC3339))
	}
	if verb == "skip" {
		verb, body = "resume", `{"skip":true}`
	}
	reply := d.anyReplica().TryAct(verb, body)
	var acted wire.Acted
	_ = json.Unmarshal(reply.Body.Bytes(), &acted) // a refusal has no ID
	a.rerunID = acted.RerunID
	status := reply.Code
	if status == http.StatusConflict && verb == "cancel" {
		return
	}
	a.at, a.accepted = time.Now(), status < 300
	if !a.accepted && status != http.StatusServiceUnavailable {
		d.T.Errorf("%s got %d", verb, status)
	}
	d.acts = append(d.acts, a)
}

// look audits what an operator is shown.
func (d *drill) look() {
	asked := time.Now()
	var list wire.Listing
	if json.Unmarshal(ask(d.anyReplica(), "GET /cron", asOperator).Body.Bytes(), &list) != nil || len(list.Jobs) == 0 {
		return // the store is down
	}
	shown := list.Jobs[0]
	var stored ledger.Totals
	if err := json.Unmarshal([]byte(d.StoredLedger()), &stored); err != nil || stored.Missed < d.stored.Missed || stored.Failed < d.stored.Failed {
		d.T.Errorf("a stored count fell: %+v, and then %+v (%v)", d.stored, stored, err)
	}
	d.stored = stored
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, tally := range shown.RerunTallies {
		d.auditTally(tally)
	}
	for _, run := range d.runs {
		succeeded := !run.committed.IsZero() && run.committed.Before(asked)
		if succeeded && slices.ContainsFunc(shown.Lost, func(lost wire.Ticks) bool { return within(run.tick, lost.First, lost.Last) }) {
			d.T.Fatalf("at %s, the tick %s is shown as lost: %+v", asked, run.tick, run)
		}
	}
}

// auditTally checks that a request counts only ticks that have committed since it was sent.
func (d *drill) auditTally(tally wire.RerunTally) {
	i := slices.IndexFunc(d.acts, func(a drillAct) bool { return a.rerunID == tally.ID })
	if i < 0 {
		return // its reply was a 503, so its ID is not known
	}
	a, committed := d.acts[i], map[time.Time]bool{}
	for _, run := range d.runs {
		if within(run.tick, a.from, a.to) && !run.committed.Before(a.sent) {
			committed[run.tick] = true
		}
	}
	if tally.Succeeded > int64(len(committed)) {
		d.T.Errorf("%+v has the tally %+v, but only %d of its ticks have committed since", a, tally, len(committed))
	}
}

func within(t, first, last time.Time) bool { return !t.Before(first) && !t.After(last) }

func (d *drill) run(length time.Duration) {
	for i := range 2 {
		d.replace(i, nil)
	}
	for range 2 {
		d.Schedule(func(req *http.Request) (*http.Response, error) { return to(d.anyReplica())(req) }, following)
	}
	sleep(5 * drillStep)
	for end := time.Now().Add(length); time.Now().Before(end); {
		sleep(time.Duration(1+d.faults.IntN(12_000)) * time.Millisecond)
		switch d.faults.IntN(6) {
		case 0, 1:
			d.strike()
		case 2:
			d.operate(pick(d.faults, "pause", "resume", "resume", "skip", "cancel", "cancel", "rerun", "rerun", "rerun", "withdraw"))
		case 3:
			d.look()
		}
	}
	d.mu.Lock()
	d.calm = true
	d.mu.Unlock()
	sleep(time.Minute)
	for i := range 2 {
		d.replace(i, (*replica).Stop)
	}
	d.operate("resume")
	sleep(time.Until(time.Now().Truncate(drillStep).Add(10*drillStep + time.Minute)))
	d.look()
}

// acted reports whether such an act may have been stored in that time.
func (d *drill) acted(first, last time.Time, matches func(drillAct) bool) bool {
	return slices.ContainsFunc(d.acts, func(a drillAct) bool { return within(a.at, first, last) && matches(a) })
}

func verbIs(verbs ...string) func(drillAct) bool {
	return func(a drillAct) bool { return slices.Contains(verbs, a.verb) }
}

func (d *drill) auditTick(tick time.Time, logged []loggedLoss) {
	reruns := func(a drillAct) bool { return a.verb == "rerun" && within(tick, a.from, a.to) }
	runs := slices.DeleteFunc(slices.Clone(d.runs), func(run *drillRun) bool { return !run.tick.Equal(tick) })
	var success *drillRun
	for _, run := range runs {
		if success != nil && !d.acted(success.began, run.began, reruns) {
			d.T.Errorf("%s ran again unasked: %+v, and then %+v", tick, success, run)
		}
		if !run.committed.IsZero() {
			success = run
		}
	}
	if success == nil && !slices.ContainsFunc(logged, func(l loggedLoss) bool { return l.covers(tick) }) {
		d.T.Errorf("%s has neither succeeded nor been logged as lost", tick)
	}
	for _, a := range d.acts {
		if !a.accepted || !reruns(a) {
			continue
		}
		// A run that was already going is the rerun only if it commits after the request.
		ran := slices.ContainsFunc(runs, func(run *drillRun) bool {
			return !run.began.Before(a.at) || !run.committed.Before(a.sent)
		})
		cancelled := slices.ContainsFunc(runs, func(run *drillRun) bool {
			return run.began.Before(a.at) && d.acted(a.at, run.began.Add(90*time.Second), verbIs("cancel"))
		})
		if !ran && !cancelled && !d.acted(a.at, a.at.Add(10*drillStep), verbIs("withdraw", "skip")) {
			d.T.Errorf("the rerun of %s at %s neither ran nor was withdrawn", tick, a.at)
		}
	}
}

func (d *drill) audit(start time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	missed, _ := loggedLosses(d.World, "job")
	logged := slices.Clone(missed)
	for _, m := range regexp.MustCompile(`msg="tick failed for good.*? tick=(\S+)`).FindAllStringSubmatch(d.Log.String(), -1) {
		logged = append(logged, loggedLoss{first: logTime(m[1]), last: logTime(m[1])})
	}
	// Such a line is all that a replica leaves if it ends before the store answers again.
	for _, m := range regexp.MustCompile(`msg="ticks may be lost.*? first=(\S+) last=(\S+)`).FindAllStringSubmatch(d.Log.String(), -1) {
		logged = append(logged, loggedLoss{first: logTime(m[1]), last: logTime(m[2])})
	}
	for _, tick := range ticksSince(start, "@every 2m") {
		d.auditTick(tick, logged)
	}
	var commits int64
	for _, run := range d.runs {
		if !run.committed.IsZero() {
			commits++
		}
		paused := func(a drillAct) bool {
			return a.verb == "pause" && a.accepted && a.at.Before(run.began) && !d.acted(a.at, run.began, verbIs("resume", "skip"))
		}
		if slices.ContainsFunc(d.acts, paused) {
			d.T.Errorf("a run began during a pause: %+v", run)
		}
	}
	status := d.replicas[0].JobStatus()
	if status.OwedTicks != 0 || status.Runs["succeeded"] != commits || status.Runs["abandoned"] == 0 {
		d.T.Errorf("after %d commits: %+v", commits, status)
	}
	d.T.Logf("%d acts, %d withdrawals; %d missed, %d failed; runs %v", len(d.acts), strings.Count(d.Log.String(), "act=withdraw"), status.MissedTicks, status.FailedTicks, status.Runs)
}

func TestOperatorsActAtAnyMomentAndAreToldOnlyWhatIsTrue(t *testing.T) {
	t.Parallel()
	for seed := range rig.Seeds(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			inWorld(t, func(w *world) {
				d := &drill{World: w, db: w.UseSQLite(), faults: rand.New(rand.NewPCG(seed, 1)), random: rand.New(rand.NewPCG(seed, 0))}
				start := time.Now()
				d.run(4 * time.Hour)
				d.audit(start)
			})
		})
	}
}
