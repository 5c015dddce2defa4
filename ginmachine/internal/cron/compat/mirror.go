package compat

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
)

// maxAhead is the most ticks that a cursor holds as settled out of turn.
const maxAhead = 1000

// mirror is a ledger in the form that replicas of cd52032 read and write. They drop
// the fields that they do not know. So the real ledger is stored under another
// key, and each write stores both.
type mirror struct {
	Cursors []cursor        `json:"schedules"` // the current schedule's first
	Open    *ledger.OpenRun `json:"open,omitempty"`
	ledger.Totals
}

// cursor says which ticks of one schedule are settled.
type cursor struct {
	ID       string          `json:"id"`
	Schedule ledger.Schedule `json:"text"`
	Through  time.Time       `json:"through"`         // every tick up to here
	Ahead    []time.Time     `json:"ahead,omitempty"` // and these later ones, in order

	// These three belong to the first tick that is not settled.
	Attempts int       `json:"attempts,omitempty"`
	RetryAt  time.Time `json:"retryAt,omitzero"`
	Served   time.Time `json:"served,omitzero"`

	Neglected time.Time `json:"neglected,omitzero"`
}

// Mirror returns a ledger in the form that replicas of cd52032 know.
func Mirror(l *ledger.Ledger) (string, error) {
	data, err := json.Marshal(mirrorOf(l))
	return string(data), err
}

func mirrorOf(l *ledger.Ledger) mirror {
	m := mirror{Totals: l.Totals, Cursors: []cursor{cursorOf(l, l.Source.Schedule)}}
	// Release 30d7acd builds the same mirror, and takes any difference for a change by cd52032.
	m.Losses = slices.Clone(l.Losses)
	for i := range m.Losses {
		m.Losses[i].Schedule = ledger.Schedule{}
	}
	// A replica that finds no cursor for its schedule would drop all that is owed.
	for _, old := range l.Replaced {
		m.Cursors = append(m.Cursors, cursorOf(l, old.Schedule))
	}
	if l.Open != nil {
		m.Open = &ledger.OpenRun{RunID: l.Open.RunID, Token: l.Open.Token, Tick: l.Open.Tick, UsesAttempt: l.Open.UsesAttempt, StuckAs: l.Open.StuckAs}
	}
	return m
}

// cursorOf shows as owed the schedule's own ticks at the end of the queue. A
// cursor cannot name any others, so those wait for a newer replica.
func cursorOf(l *ledger.Ledger, s ledger.Schedule) cursor {
	c := cursor{Schedule: s, Through: l.EnqueueAfter().Truncate(time.Second)}
	if s.None() {
		return c
	}
	c.ID = s.ID
	start := len(l.Queue)
	for start > 0 && l.Queue[start-1].Schedule.Same(s) {
		start--
	}
	owed := l.Queue[start:]
	if settled := settledAmong(owed, l.EnqueueAfter()); len(owed) > 0 && len(settled) <= maxAhead {
		c.Through = owed.First().Add(-time.Second)
		c.Ahead = settled
		c.Attempts = owed[0].Attempts
		c.RetryAt = owed[0].RetryAt
		c.Served = owed[0].TriedAt
		c.Neglected = l.UnservedSince
	}
	for _, tick := range l.SucceededEarly {
		if tick.After(l.EnqueueAfter()) && s.Has(tick) {
			c.Ahead = append(c.Ahead, tick)
		}
	}
	return c
}

// settledAmong returns the ticks between the stretches, and after them up to floor.
// It stops once they are too many.
func settledAmong(owed ledger.Queue, floor time.Time) (settled []time.Time) {
	for i, stretch := range owed {
		until := floor
		if i+1 < len(owed) {
			until = owed[i+1].First.Add(-time.Second)
		}
		tick := stretch.Schedule.Next(stretch.Last)
		for !tick.After(until) && len(settled) <= maxAhead {
			settled = append(settled, tick)
			tick = stretch.Schedule.Next(tick)
		}
	}
	return settled
}
