package ledger_test

import (
	"maps"
	"slices"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/schedule"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// model is the ledger's rules without its economies: one record for each tick,
// and no stretches, limits or JSON. It leaves out waits and lateness.
type model struct {
	rules    ledger.Rules
	ticks    map[time.Time]*modelTick
	latest   time.Time // the latest tick that was enqueued
	since    time.Time // when the current schedule's ticks begin
	replaced map[string]modelSchedule
	requests []*modelRequest // newest first
	open     *modelRun
	paused   bool

	missed, failed int64
	failedTick     time.Time
	lastRunTick    time.Time
	lastRunFailed  bool
}

type modelTick struct {
	enqueued, succeeded bool // ever
	owed, rerun, lost   bool
	owedBeforeRerun     bool
	tries, triesBefore  modelTries
}

type modelTries struct {
	attempts int
	hasRun   bool
}

type modelSchedule struct{ since, until time.Time }

type modelRequest struct {
	pending map[time.Time]bool
	tally   tally
}

type modelRun struct {
	tick                                   time.Time
	counted, cancelled, committed, noRetry bool
}

func isOwed(t *modelTick) bool  { return t.owed }
func isRerun(t *modelTick) bool { return t.rerun }
func isLost(t *modelTick) bool  { return t.lost }

func (t *modelTick) isOptional() bool { return t.rerun && !t.owedBeforeRerun && !t.lost }

// isServed reports whether the tick is queued, and has had a run since.
func (t *modelTick) isServed() bool { return (t.owed || t.rerun) && t.tries.hasRun }

func newModel(rules ledger.Rules, now time.Time) *model {
	return &model{rules: rules, ticks: map[time.Time]*modelTick{}, latest: now, since: now, replaced: map[string]modelSchedule{}}
}

func (m *model) tick(at time.Time) *modelTick {
	if m.ticks[at] == nil {
		m.ticks[at] = &modelTick{}
	}
	return m.ticks[at]
}

// where returns the ticks that match, oldest first.
func (m *model) where(matches func(*modelTick) bool) []time.Time {
	all := slices.SortedFunc(maps.Keys(m.ticks), time.Time.Compare)
	return slices.DeleteFunc(all, func(at time.Time) bool { return !matches(m.ticks[at]) })
}

func ticksBetween(s *schedule.Schedule, from, to time.Time) (ticks []time.Time) {
	for tick := s.Next(from.Add(-time.Second)); !tick.After(to); tick = s.Next(tick) {
		ticks = append(ticks, tick)
	}
	return ticks
}

func (m *model) enqueue(now time.Time) {
	for _, at := range ticksBetween(m.rules.Schedule, m.latest, now) {
		if at.After(m.latest) && at.After(m.since) {
			m.latest = at
			m.tick(at).enqueued = true
			m.tick(at).owed = !m.tick(at).succeeded && !m.tick(at).rerun
		}
	}
}

func (m *model) review(rules ledger.Rules, now time.Time) {
	m.enqueue(now)
	if incoming := rules.Schedule.ID; incoming != m.rules.Schedule.ID {
		m.replaced[m.rules.Schedule.ID] = modelSchedule{m.since, now}
		m.since = now
		if old, known := m.replaced[incoming]; known && !m.latest.After(old.until) && now.Sub(old.until) <= day {
			m.since = old.since
		}
	}
	m.rules = rules
	m.enqueue(now)
	if m.open != nil {
		return
	}
	m.giveUpIfOutOfAttempts()
	owed := m.where(isOwed)
	for i, at := range owed {
		if i < len(owed)-1 && now.Sub(at) > rules.CatchUp {
			m.miss(at)
		}
	}
}

func (m *model) giveUpIfOutOfAttempts() {
	for _, at := range slices.Concat(m.where(isOwed), m.where(isRerun)) {
		if m.tick(at).tries.attempts >= m.rules.Attempts {
			m.giveUp(at)
		}
	}
}

func (m *model) miss(at time.Time) {
	m.tick(at).owed = false
	m.tick(at).lost = true
	m.missed++
}

func (m *model) giveUp(at time.Time) {
	m.failed++
	if t := m.tick(at); !t.isOptional() {
		m.markFailed(at)
		t.owed = false
		t.lost = true
	}
	m.endRerun(at, func(t *tally) { t.Failed++ })
}

func (m *model) markFailed(at time.Time) {
	if !m.tick(at).isOptional() && at.After(m.failedTick) {
		m.failedTick = at
	}
}

func (m *model) endRerun(at time.Time, count func(*tally)) {
	m.tick(at).rerun = false
	m.tick(at).owedBeforeRerun = false
	for _, request := range m.requests {
		if request.pending[at] {
			delete(request.pending, at)
			count(&request.tally)
		}
	}
}

// dropRerun leaves a tick as it was before its rerun.
func (m *model) dropRerun(at time.Time, count func(*tally)) {
	if t := m.tick(at); t.owedBeforeRerun {
		t.owed = true
		t.tries = t.triesBefore
	}
	m.endRerun(at, count)
}

func countDropped(t *tally) { t.Dropped++ }

func (m *model) isRunning(at time.Time) bool { return m.open != nil && m.open.tick.Equal(at) }

func (m *model) dropWaitingReruns() {
	for _, at := range m.where(isRerun) {
		if !m.isRunning(at) || !m.tick(at).isServed() {
			m.dropRerun(at, countDropped)
		}
	}
}

func (m *model) withdraw() {
	m.dropWaitingReruns()
	for _, at := range m.where(isRerun) { // the one that is running
		if t := m.tick(at); t.owedBeforeRerun {
			t.triesBefore = modelTries{attempts: max(t.tries.attempts, t.triesBefore.attempts), hasRun: true}
			m.dropRerun(at, countDropped)
		} else {
			m.open.noRetry = true
		}
	}
}

func (m *model) resume(skip bool) {
	m.paused = false
	if !skip {
		return
	}
	m.dropWaitingReruns()
	for _, at := range m.where(isOwed) {
		if !m.isRunning(at) {
			m.miss(at)
		}
	}
	if m.open != nil {
		m.open.noRetry = true
	}
}

// rerunRange reports whether the range is accepted.
func (m *model) rerunRange(from, to, now time.Time) bool {
	s := m.rules.Schedule
	ticks := ticksBetween(s, from, to)
	if len(ticks) == 0 || ticks[len(ticks)-1].After(now) {
		return false
	}
	for _, other := range slices.Concat(m.where(isOwed), m.where(isRerun)) {
		isBeside := slices.ContainsFunc(ticks, func(at time.Time) bool { return at.Sub(other).Abs() <= 30*time.Minute })
		if isBeside && !s.Has(other) {
			return false
		}
	}
	m.rerun(ticks)
	return true
}

func (m *model) rerun(ticks []time.Time) {
	if len(ticks) == 0 {
		return
	}
	request := &modelRequest{pending: map[time.Time]bool{}}
	m.requests = slices.Insert(m.requests, 0, request)
	for _, at := range ticks {
		request.pending[at] = true
		t := m.tick(at)
		if t.owed {
			t.owedBeforeRerun = true
			t.triesBefore = t.tries
		}
		t.owed = false
		t.rerun = true
		t.tries = modelTries{}
		if m.isRunning(at) && !m.open.committed && !m.open.cancelled {
			t.tries.hasRun = true
			m.open.noRetry = false
		}
	}
}

func (m *model) begin(at time.Time, counted bool) {
	m.open = &modelRun{tick: at, counted: counted}
	if t := m.tick(at); t.owed || t.rerun {
		t.tries.hasRun = true
		if counted {
			t.tries.attempts++
		}
	}
}

// commit is the open run's success, although the run goes on.
func (m *model) commit() {
	m.open.committed = true
	at := m.open.tick
	t, failed := m.tick(at), m.tick(m.failedTick)
	isFirstSuccess := (t.owed || t.rerun) && !t.isOptional()
	if at.Equal(m.failedTick) || (isFirstSuccess && at.After(m.failedTick) && !failed.owed && !failed.rerun) {
		m.failedTick = time.Time{}
	}
	if t.rerun && t.isServed() {
		m.endRerun(at, func(t *tally) { t.Succeeded++ })
	}
	t.succeeded = true
	t.owed, t.owedBeforeRerun, t.lost = false, false, false
}

func (m *model) end(outcome store.Outcome, giveUp bool) {
	run := m.open
	if outcome == store.Succeeded {
		m.commit()
		m.lastRunTick, m.lastRunFailed = run.tick, false
	} else {
		m.fail(run, outcome, giveUp)
	}
	m.open = nil
	m.giveUpIfOutOfAttempts()
}

func (m *model) fail(run *modelRun, outcome store.Outcome, giveUp bool) {
	t := m.tick(run.tick)
	wasOptional := t.isOptional()
	switch {
	case !t.isServed():
		if t.owedBeforeRerun { // it was cancelled, and then its rerun was asked for
			t.owedBeforeRerun = false
			t.lost = true
			m.failed++
		}
	case run.cancelled, giveUp && (!run.counted || t.tries.attempts > 0):
		m.giveUp(run.tick)
	case run.noRetry:
		m.dropRerun(run.tick, func(t *tally) { t.Failed++ })
		if t.owed {
			m.miss(run.tick)
		}
	case outcome != store.Cancelled:
		m.markFailed(run.tick)
	}

	switch {
	case wasOptional && run.cancelled:
		m.lastRunFailed = m.lastRunFailed && !m.lastRunTick.Equal(run.tick)
	case outcome == store.Cancelled && (wasOptional || t.owed || t.rerun):
	default:
		m.lastRunTick, m.lastRunFailed = run.tick, true
	}
}

func (m *model) state() string {
	switch {
	case m.paused:
		return wire.StatePaused
	case !m.failedTick.IsZero() || m.lastRunFailed:
		return wire.StateFailing
	case m.open != nil:
		return wire.StateRunning
	}
	return wire.StateOK
}

func (m *model) tallies() (tallies []tally) {
	for _, request := range m.requests {
		request.tally.Pending = int64(len(request.pending))
		tallies = append(tallies, request.tally)
	}
	return tallies
}
