package ledger_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// walk makes the same random moves on a ledger and on the model.
type walk struct {
	*job
	model  *model
	random *rand.Rand
	moves  []string // so far, for the report of a failure
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func TestARandomWalkAgreesWithAPlainModelAfterEachMove(t *testing.T) {
	made := map[string]int{}
	for seed := range 40 * rig.Seeds(5) {
		j := newJob(t)
		w := &walk{job: j, model: newModel(j.rules, j.now), random: rand.New(rand.NewPCG(seed, 0))}
		for range 120 {
			move := w.move()
			made[move]++
			w.moves = append(w.moves, clock(w.now)+" "+move)
			if w.compare(); t.Failed() {
				t.Fatalf("seed %d, after %q\n%s", seed, w.moves, w.stored)
			}
		}
	}
	for _, move := range []string{"deploy", "pause", "skip", "withdraw", "cancel", "commit", "crash", "rerun", "rerun refused", "rerun lost", "make up losses"} {
		if made[move] == 0 {
			t.Errorf("no walk had the move %q", move)
		}
	}
}

// move makes one move, and returns its name.
func (w *walk) move() string {
	// The model's list of losses has no limit, so the walk keeps the ledger's within its own.
	if w.model.open == nil && len(w.load().Losses) > 8 {
		w.makeUpLosses()
		return "make up losses"
	}
	switch w.random.IntN(10) {
	case 0, 1:
		w.now = w.now.Add(pick(w.random, time.Minute, 20*time.Minute, time.Hour, 150*time.Minute))
		w.reviewBoth()
		return "wait"
	case 2, 3, 4:
		return w.operate()
	}
	if w.model.open == nil {
		return w.start()
	}
	return w.finish()
}

func (w *walk) reviewBoth() {
	w.review()
	w.model.review(w.rules, w.now)
}

// recentTime returns a half hour of the last four hours. It may be no tick of the schedule.
func (w *walk) recentTime() time.Time {
	return w.now.Truncate(30 * time.Minute).Add(-time.Duration(w.random.IntN(8)) * 30 * time.Minute)
}

func (w *walk) operate() string {
	w.reviewBoth()
	move := pick(w.random, "deploy", "pause", "resume", "resume", "skip", "withdraw", "cancel", "rerun", "rerun", "rerun", "rerun lost")
	switch move {
	case "deploy":
		w.rules.Attempts = pick(w.random, 1, 2, 3)
		w.rules.CatchUp = pick(w.random, 0, 2*time.Hour, day)
		w.deploy(pick(w.random, hourly, halfPast, halfHourly))
		w.model.review(w.rules, w.now)
	case "pause":
		w.pause()
		w.model.paused = true
	case "resume", "skip":
		w.resume(ledger.ResumeOptions{Skip: move == "skip"})
		w.model.resume(move == "skip")
	case "withdraw":
		w.withdraw()
		w.model.withdraw()
	case "cancel":
		if w.model.open == nil {
			return "nothing"
		}
		w.cancel()
		w.model.open.cancelled = true
	case "rerun":
		from := w.recentTime()
		to := from.Add(pick(w.random, 0, time.Hour, 2*time.Hour))
		_, err := w.tryRerun(from, to)
		wantEqual(w.t, "the range is accepted", err == nil, w.model.rerunRange(from, to, w.now))
		if err != nil {
			return "rerun refused"
		}
	case "rerun lost":
		w.rerunLostOnBoth()
	}
	return move
}

func (w *walk) rerunLostOnBoth() {
	if _, err := w.rerunLost(); err != nil {
		w.t.Error(err)
	}
	w.model.rerun(w.model.where(isLost))
}

func (w *walk) makeUpLosses() {
	w.reviewBoth()
	w.resume(ledger.ResumeOptions{})
	w.model.resume(false)
	w.rerunLostOnBoth()
	for _, tick := range w.model.where(isLost) {
		w.reviewBoth()
		w.beginByHand(tick)
		w.model.begin(tick, false)
		w.end(store.Succeeded)
		w.model.end(store.Succeeded, false)
	}
}

func (w *walk) start() string {
	w.reviewBoth()
	_, due := w.reviewed()
	switch {
	case w.model.paused:
		wantEqual(w.t, "the due tick of a paused job", due.Tick, time.Time{})
	case w.random.IntN(5) == 0:
		tick := pick(w.random, time.Time{}, w.recentTime())
		w.beginByHand(tick)
		w.model.begin(tick, false)
		return "trigger " + clock(tick)
	case !due.Tick.IsZero():
		oldest := w.model.where(isOwed)
		if due.Rerun {
			oldest = w.model.where(isRerun)
		}
		wantEqual(w.t, "the due tick", []time.Time{due.Tick}, oldest[:min(len(oldest), 1)])
		w.begin()
		w.model.begin(due.Tick, true)
		return "begin " + clock(due.Tick)
	case len(w.model.where(isOwed))+len(w.model.where(isRerun)) > 0 && due.At.Sub(w.now) > 30*time.Minute:
		w.t.Errorf("ticks are owed, but none is due until %s", due.At)
	}
	return "nothing"
}

func (w *walk) finish() string {
	move := pick(w.random, "succeed", "succeed", "commit", "fail", "fail", "give up", "stop", "crash")
	switch {
	case w.committed != nil && move == "crash":
		w.edit(func(l *ledger.Ledger) { l.CloseCompleted(*w.committed) })
		w.committed = nil
		w.model.end(store.Succeeded, false)
	case w.committed != nil, move == "succeed":
		w.end(store.Succeeded)
		w.model.end(store.Succeeded, false)
		return "succeed"
	case move == "commit":
		w.commit()
		w.model.commit()
	case move == "crash":
		w.edit((*ledger.Ledger).Abandon)
		w.model.end(store.Abandoned, false)
	case move == "stop":
		w.end(store.Cancelled)
		w.model.end(store.Cancelled, false)
	default:
		w.endWith(store.Failed, ledger.Advice{GiveUp: move == "give up"})
		w.model.end(store.Failed, move == "give up")
	}
	return move
}

// compare checks the accounting, the state and each rerun's tally.
func (w *walk) compare() {
	w.reviewBoth()
	l, _ := w.reviewed()
	var listed []time.Time
	for _, loss := range l.Losses {
		listed = append(listed, timesOf(ledger.Queue{{Schedule: loss.Schedule, First: loss.First, Last: loss.Last}})...)
	}
	slices.SortFunc(listed, time.Time.Compare)
	wantEqual(w.t, "owed", fmt.Sprint(timesOf(l.Queue)), fmt.Sprint(w.model.where(isOwed)))
	wantEqual(w.t, "reruns", fmt.Sprint(timesOf(l.Reruns)), fmt.Sprint(w.model.where(isRerun)))
	wantEqual(w.t, "lost", fmt.Sprint(listed), fmt.Sprint(w.model.where(isLost)))
	wantEqual(w.t, "missed", l.Missed, w.model.missed)
	wantEqual(w.t, "failed", l.Failed, w.model.failed)
	for at, tick := range w.model.ticks {
		owedAsRerun := tick.rerun && tick.owedBeforeRerun
		if tick.enqueued && !tick.succeeded && !tick.owed && !tick.lost && !owedAsRerun {
			w.t.Errorf("the tick %s has not succeeded, and is neither owed nor lost", at)
		}
	}

	state := l.State(l.Open != nil)
	if state == wire.StateLate { // lateness has a table of its own
		state = wire.StateOK
	}
	wantEqual(w.t, "state", state, w.model.state())

	got, want := talliesOf(l), w.model.tallies()
	const alwaysKept = 20
	wantEqual(w.t, "tallies", fmt.Sprint(got[:min(len(got), alwaysKept)]), fmt.Sprint(want[:min(len(want), alwaysKept)]))
}

func timesOf(q ledger.Queue) (times []time.Time) {
	for tick := range q.Each() {
		times = append(times, tick.First)
	}
	return times
}
