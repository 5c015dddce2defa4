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

// Migrate fills a new ledger from the cursors that a replica of cd52032 has stored.
func Migrate(l *ledger.Ledger, stored string) error {
	m, err := decodeMirror(stored)
	if err != nil {
		return err
	}
	current := m.currentFor(l.Source.Schedule)
	l.AdoptPosition(current.Schedule, current.Through)
	l.AdoptOpenRun(m.Open)
	l.AdoptTotals(m.Totals)
	for _, other := range m.Cursors {
		if other.ID != current.ID {
			l.AdoptReplaced(other.Schedule)
			settleShared(l, other)
		}
	}
	takeProgress(l, current)
	noteExhaustion(l, current)
	return nil
}

// currentFor returns the cursor to go on from. It prefers the replica's own schedule
// if that is recent. The first cursor is merely the one that was used last, and
// during a deploy that may be either schedule's.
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

// Absorb brings into a ledger the changes that replicas of cd52032 have made to its mirror.
func Absorb(l *ledger.Ledger, stored string) error {
	if unchanged, err := Mirror(l); err != nil || stored == unchanged {
		return err
	}
	m, err := decodeMirror(stored)
	if err != nil {
		return err
	}
	before := mirrorOf(l)
	l.UpdateTotals(m.Totals)
	l.AdoptOpenRun(m.Open)
	if front := m.Cursors[0]; !front.Schedule.Same(l.Source.Schedule) {
		l.ReplaceSource(ledger.Source{Schedule: front.Schedule, Since: front.Through}, front.Through)
	}
	for _, c := range slices.Backward(m.Cursors) { // the current schedule's comes last, and so wins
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
	l.AdoptSettled(from, c.Through)
	noteExhaustion(l, c)
}

// noteExhaustion keeps a job failing if the last tick that a cursor passed ran out of attempts.
func noteExhaustion(l *ledger.Ledger, c cursor) {
	if len(l.Losses) == 0 || l.LastSuccess.After(c.Through) {
		return
	}
	if loss := l.Losses[0]; loss.Cause == ledger.OutOfAttempts && loss.Last.Equal(c.Through) {
		l.AdoptFailedTick(c.Through)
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
		l.AdoptUnservedSince(c.Neglected)
	}
	if c.Attempts > 0 {
		l.EnqueueUntil(first)
	}
	l.AdoptTries(first, ledger.Tries{Attempts: c.Attempts, RetryAt: c.RetryAt, TriedAt: c.Served})
}
