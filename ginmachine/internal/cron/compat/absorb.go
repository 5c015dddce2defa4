package compat

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
)

// oneDeploy is how far apart the cursors of two schedules that serve side by side may be.
const oneDeploy = 24 * time.Hour

func decodeMirror(stored string) (m mirror, err error) {
	if err := json.Unmarshal([]byte(stored), &m); err != nil {
		return m, fmt.Errorf("its ledger of cursors is damaged: %.200s", err.Error())
	}
	if len(m.Cursors) == 0 || slices.ContainsFunc(m.Cursors, func(c cursor) bool { return c.Through.IsZero() }) {
		return m, errors.New("its ledger of cursors is damaged: a cursor is missing")
	}
	return m, nil
}

// Migrate fills a new ledger with what only released replicas have stored so far.
func Migrate(l *ledger.Ledger, stored string) error {
	m, err := decodeMirror(stored)
	if err != nil {
		return err
	}
	current := m.currentFor(l.Source.Schedule)
	l.EnqueuedThrough = current.Through
	l.Source = ledger.Source{Schedule: current.Schedule, Since: current.Through}
	l.Open = m.Open
	l.Totals = m.Totals
	if len(l.Losses) > 0 {
		l.LastLoss = l.Losses[0].Last // when it was found is not known
	}
	for _, other := range m.Cursors {
		if other.ID != current.ID {
			l.Replaced = append(l.Replaced, ledger.ReplacedSource{Source: ledger.Source{Schedule: other.Schedule}})
			settleShared(l, other)
		}
	}
	takeProgress(l, current)
	noteExhaustion(l, current)
	return nil
}

// currentFor returns the cursor to go on from. The first is only the one that
// last started or ran a tick, which within a deploy says little.
func (m mirror) currentFor(own ledger.Schedule) cursor {
	for _, c := range m.Cursors {
		if c.Schedule.Same(own) && m.Cursors[0].Through.Sub(c.Through) <= oneDeploy {
			return c
		}
	}
	return m.Cursors[0]
}

// settleShared settles the source's ticks that another schedule has settled.
func settleShared(l *ledger.Ledger, other cursor) {
	if l.Source.Schedule.None() || other.Schedule.None() {
		return
	}
	tick := l.EnqueuedThrough
	for range maxAhead {
		tick = l.Source.Schedule.Next(tick)
		if tick.After(other.Through) {
			break
		}
		if other.Schedule.Has(tick) {
			l.Settle(tick)
		}
	}
	for _, tick := range other.Ahead {
		l.Settle(tick)
	}
}

// Absorb brings into a ledger what released replicas have done to its mirror.
func Absorb(l *ledger.Ledger, stored string) error {
	if unchanged, err := Mirror(l); err != nil || stored == unchanged {
		return err
	}
	m, err := decodeMirror(stored)
	if err != nil {
		return err
	}
	before := mirrorOf(l)
	if m.Missed > l.Missed || m.Failed > l.Failed {
		l.LastLoss = l.Now()
		l.Events.LostElsewhere = true
	}
	l.Totals = m.Totals
	if m.Open == nil || !l.Holds(m.Open.Token) {
		l.Open = m.Open
	} else {
		l.Open.Outcome = m.Open.Outcome
	}
	if front := m.Cursors[0]; !front.Schedule.Same(l.Source.Schedule) {
		l.Replace(ledger.Source{Schedule: front.Schedule, Since: front.Through}, front.Through)
	}
	for _, c := range slices.Backward(m.Cursors) { // so that the current one has the last word
		if i := slices.IndexFunc(before.Cursors, func(b cursor) bool { return b.ID == c.ID }); i >= 0 {
			followCursor(l, before.Cursors[i].Through, c)
		}
		takeProgress(l, c)
	}
	return nil
}

// followCursor settles the ticks that a cursor has passed since it stood at from.
func followCursor(l *ledger.Ledger, from time.Time, c cursor) {
	if !c.Through.After(from) {
		return
	}
	l.Queue = l.Queue.Without(from, c.Through)
	if c.Through.After(l.EnqueuedThrough) {
		l.EnqueuedThrough = c.Through
	}
	l.FailedTick = time.Time{}
	noteExhaustion(l, c)
}

// noteExhaustion keeps a job failing if the last tick that a cursor passed ran out of attempts.
func noteExhaustion(l *ledger.Ledger, c cursor) {
	if len(l.Losses) == 0 || l.LastSuccess.After(c.Through) {
		return
	}
	if loss := l.Losses[0]; loss.Cause == ledger.OutOfAttempts && loss.Last.Equal(c.Through) {
		l.FailedTick = c.Through
	}
}

// takeProgress copies what a cursor knows of the ticks that it has not passed.
func takeProgress(l *ledger.Ledger, c cursor) {
	if c.Schedule.None() {
		return
	}
	for _, tick := range c.Ahead {
		l.Settle(tick)
	}
	first := c.Schedule.Next(c.Through)
	for slices.ContainsFunc(c.Ahead, first.Equal) {
		first = c.Schedule.Next(first)
	}
	if c.Schedule.Same(l.Source.Schedule) {
		l.UnservedSince = c.Neglected
	}
	if c.Attempts > 0 {
		l.EnqueueUntil(first)
	}
	tries := l.Queue.TriesOf(first)
	if tries == nil {
		return
	}
	*tries = ledger.Tries{Attempts: c.Attempts, RetryAt: c.RetryAt, TriedAt: c.Served}
	if !c.RetryAt.IsZero() {
		l.FailedTick = first
	}
}
