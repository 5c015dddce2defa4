package ledger_test

import (
	"cmp"
	"fmt"
	"reflect"
	"regexp"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/schedule"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

const (
	hourly     = "@hourly"
	halfPast   = "30 * * * *"
	halfHourly = "0,30 * * * *"
	day        = 24 * time.Hour
)

// at returns a time on the day of the tests, given as HH:MM or HH:MM:SS.
func at(clock string) time.Time {
	t, err := time.Parse(time.DateTime, ("2027-01-01 " + clock + ":00")[:len(time.DateTime)])
	if err != nil {
		panic(err)
	}
	return t
}

func clock(t time.Time) string {
	switch {
	case t.IsZero():
		return ""
	case t.Second() != 0:
		return t.Format(time.TimeOnly)
	}
	return t.Format("15:04")
}

func parse(text string) *schedule.Schedule {
	if text == "" {
		return nil
	}
	s, err := schedule.Parse(text)
	if err != nil {
		panic(err)
	}
	return s
}

// job drives a ledger as the engine does. Each step decodes what the last one
// has stored, so whatever a step relies on must survive in the JSON.
type job struct {
	t       *testing.T
	rules   ledger.Rules
	now     time.Time
	started time.Time // when the replica that takes the steps started
	stored  string
	serial  int

	committed *store.Run    // the open run, once its transaction has committed
	events    ledger.Events // of the latest step
}

// newJob returns an hourly job that began at midnight. It has two attempts, and a day to catch up.
func newJob(t *testing.T) *job {
	j := &job{t: t, now: at("00:00"), started: at("00:00"), rules: ledger.Rules{Schedule: parse(hourly), Attempts: 2, CatchUp: day}}
	j.save(ledger.New(j.rules, j.now))
	return j
}

func (j *job) load() *ledger.Ledger {
	j.t.Helper()
	l, err := ledger.Decode(j.stored, j.rules, j.now)
	if err != nil {
		j.t.Fatalf("%v: %s", err, j.stored)
	}
	return l
}

func (j *job) save(l *ledger.Ledger) {
	j.t.Helper()
	var err error
	if j.stored, err = l.Encode(); err != nil {
		j.t.Fatal(err)
	}
	j.events = l.Events
}

// edit changes the ledger as it is stored.
func (j *job) edit(change func(*ledger.Ledger)) {
	l := j.load()
	change(l)
	j.save(l)
}

// reviewed returns the ledger brought up to now, and stores nothing.
func (j *job) reviewed() (*ledger.Ledger, ledger.Due) {
	l := j.load()
	if j.committed != nil {
		l.ApplyCompletion(*j.committed)
	}
	l.Advance(j.started)
	return l, l.Review(l.Open != nil)
}

// review brings the stored ledger up to now.
func (j *job) review() {
	l, _ := j.reviewed()
	j.save(l)
}

func (j *job) wait(until string) { j.now = at(until) }

// deploy starts a replica with that schedule, which takes over at once.
func (j *job) deploy(schedule string) {
	j.rules.Schedule, j.started = parse(schedule), j.now
	j.review()
}

func (j *job) nextToken() string {
	j.serial++
	return fmt.Sprint("t", j.serial)
}

// begin opens a run for the due tick, and returns its token.
func (j *job) begin() string {
	j.t.Helper()
	l, due := j.reviewed()
	if due.Tick.IsZero() {
		j.t.Fatalf("nothing is due at %s: %s", clock(j.now), j.stored)
	}
	return j.open(l, due.Tick, true)
}

// beginByHand opens a run for that tick, or for none if it is zero.
func (j *job) beginByHand(tick time.Time) {
	l, _ := j.reviewed()
	j.open(l, tick, false)
}

func (j *job) open(l *ledger.Ledger, tick time.Time, counted bool) string {
	token := j.nextToken()
	l.Begin(ledger.OpenRun{RunID: "run_" + token, Token: token, Tick: tick, UsesAttempt: counted})
	j.save(l)
	return token
}

// commit has the open run's transaction commit. The ledger learns of it at the next review.
func (j *job) commit() {
	j.committed = &store.Run{Tick: j.load().Open.Tick, StartedAt: j.now, Outcome: store.Succeeded}
}

func (j *job) end(outcome store.Outcome) { j.endWith(outcome, ledger.Advice{}) }

func (j *job) endWith(outcome store.Outcome, advice ledger.Advice) {
	j.edit(func(l *ledger.Ledger) {
		run := store.Run{Tick: l.Open.Tick, StartedAt: j.now, Outcome: outcome}
		if outcome != store.Succeeded {
			run.Reason = "no luck at " + clock(run.Tick)
		}
		l.End(l.Open.Token, run, advice)
	})
	j.committed = nil
}

// run runs the due tick once for each outcome.
func (j *job) run(outcomes ...store.Outcome) {
	j.t.Helper()
	for _, outcome := range outcomes {
		j.begin()
		j.end(outcome)
	}
}

func (j *job) failForGood() {
	j.t.Helper()
	j.begin()
	j.endWith(store.Failed, ledger.Advice{GiveUp: true})
}

// act reviews the ledger, and stores it unless do refuses.
func (j *job) act(do func(*ledger.Ledger, ledger.Act) error) error {
	l, _ := j.reviewed()
	err := do(l, ledger.Act{Token: j.nextToken(), MachineID: "mch_op"})
	if err == nil {
		j.save(l)
	}
	return err
}

func (j *job) mustAct(do func(*ledger.Ledger, ledger.Act) error) {
	j.t.Helper()
	if err := j.act(do); err != nil {
		j.t.Fatal(err)
	}
}

func (j *job) pause() {
	j.mustAct(func(l *ledger.Ledger, act ledger.Act) error { l.Pause(act); return nil })
}

func (j *job) resume(options ledger.ResumeOptions) {
	j.mustAct(func(l *ledger.Ledger, act ledger.Act) error { l.Resume(act, options); return nil })
}

func (j *job) withdraw() {
	j.mustAct(func(l *ledger.Ledger, act ledger.Act) error { l.Withdraw(act); return nil })
}

func (j *job) cancel() {
	j.t.Helper()
	j.mustAct(func(l *ledger.Ledger, act ledger.Act) error { return l.Cancel(act, l.Open.RunID) })
}

func (j *job) tryRerun(from, to time.Time) (queued ledger.Queued, err error) {
	err = j.act(func(l *ledger.Ledger, act ledger.Act) (err error) {
		queued, err = l.RerunRange(act, from, to)
		return err
	})
	return queued, err
}

func (j *job) rerun(from, to string) {
	j.t.Helper()
	if _, err := j.tryRerun(at(from), at(to)); err != nil {
		j.t.Fatal(err)
	}
}

func (j *job) rerunLost() (queued ledger.Queued, err error) {
	err = j.act(func(l *ledger.Ledger, act ledger.Act) (err error) {
		queued, err = l.RerunLost(act)
		return err
	})
	return queued, err
}

// view is what an operator sees of a job. Times are as clock writes them.
type view struct {
	State          string // "" stands for ok
	Owed, Reruns   []string
	Lost           []lost // newest first
	Missed, Failed int64
	Tallies        []tally // newest first
}

type lost struct {
	First, Last string // Last is "" for a single tick
	Cause       ledger.Cause
}

type tally struct{ Succeeded, Failed, Dropped, Pending int64 }

func ticksOf(q ledger.Queue) (ticks []string) {
	for tick := range q.Each() {
		ticks = append(ticks, clock(tick.First))
	}
	return ticks
}

func talliesOf(l *ledger.Ledger) (tallies []tally) {
	for _, t := range l.RerunTallies() {
		tallies = append(tallies, tally{t.Succeeded, t.Failed, t.Dropped, t.Pending()})
	}
	return tallies
}

func (j *job) want(want view) {
	j.t.Helper()
	l, _ := j.reviewed()
	got := view{State: l.State(l.Open != nil), Owed: ticksOf(l.Queue), Reruns: ticksOf(l.Reruns), Missed: l.Missed, Failed: l.Failed, Tallies: talliesOf(l)}
	for _, loss := range l.Losses {
		entry := lost{First: clock(loss.First), Cause: loss.Cause}
		if loss.Count > 1 {
			entry.Last = clock(loss.Last)
		}
		got.Lost = append(got.Lost, entry)
	}
	want.State = cmp.Or(want.State, wire.StateOK)
	if !reflect.DeepEqual(got, want) {
		j.t.Errorf("\ngot  %+v\nwant %+v", got, want)
	}
}

// story is a row of a table: what happens to a new job, and what an operator then sees.
type story struct {
	name  string
	steps func(*job)
	want  view
}

func tell(t *testing.T, stories []story) {
	for _, s := range stories {
		t.Run(s.name, func(t *testing.T) {
			j := newJob(t)
			s.steps(j)
			j.want(s.want)
		})
	}
}

func wantEqual[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

// succeedByHand triggers a tick by its key, and has that run succeed.
func (j *job) succeedByHand(tick string) {
	j.beginByHand(at(tick))
	j.end(store.Succeeded)
}

// bill runs each tick up to that time, and has them all succeed.
func (j *job) bill(until string) {
	j.wait(until)
	for _, due := j.reviewed(); !due.Tick.IsZero(); _, due = j.reviewed() {
		j.run(store.Succeeded)
	}
}

// miss loses each tick before that time, and has the tick at that time succeed.
func (j *job) miss(until string) {
	j.rules.CatchUp = 0
	j.bill(until)
	j.rules.CatchUp = day
}

// forget drops a field from the stored ledger, as a replica that does not know it would.
func (j *job) forget(pattern string) {
	j.stored = regexp.MustCompile(pattern).ReplaceAllString(j.stored, "$1")
}

// The patterns for forget.
const (
	lossSchedules = `("found":"[^"]*"),"schedule":"[^"]*"`
	rerunBases    = `,"basis":"\w+"(?:,"wasLost":true)?(?:,"before":\{[^}]*\})?`
	lastRun       = `,"lastRun":\{[^}]*\}`
)
