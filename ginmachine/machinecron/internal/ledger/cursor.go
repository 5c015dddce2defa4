package ledger

import (
	"slices"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/internal/schedule"
)

// maxAhead bounds the ticks that are settled out of turn. Past it, only a
// tick's key keeps it from running again.
const maxAhead = 1000

// cursor says which ticks of one schedule are settled.
type cursor struct {
	ID      string      `json:"id"`
	Text    string      `json:"text"`
	Through time.Time   `json:"through"`         // every tick up to here
	Ahead   []time.Time `json:"ahead,omitempty"` // and these later ones, in order

	// These two belong to the first tick that is not settled.
	Attempts int       `json:"attempts,omitempty"`
	RetryAt  time.Time `json:"retryAt,omitzero"`

	Served    time.Time `json:"served,omitzero"`    // when a tick's run last began or ended
	Neglected time.Time `json:"neglected,omitzero"` // since when ticks have passed with nobody coming

	schedule *schedule.Schedule // nil for none
}

func (c *cursor) isAhead(tick time.Time) bool {
	_, found := slices.BinarySearchFunc(c.Ahead, tick, time.Time.Compare)
	return found
}

// after returns the first unsettled tick after t, or zero.
func (c *cursor) after(t time.Time) time.Time {
	if c.schedule == nil {
		return time.Time{}
	}
	for t = c.schedule.Next(t); c.isAhead(t); {
		t = c.schedule.Next(t)
	}
	return t
}

func (c *cursor) first() time.Time { return c.after(c.Through) }

// last returns the latest unsettled tick up to until, given the first.
func (c *cursor) last(first, until time.Time) time.Time {
	t := c.schedule.Last(first, until)
	for c.isAhead(t) {
		t = c.schedule.Last(first, t.Add(-time.Second))
	}
	return t
}

// settle ignores a time that is no unsettled tick.
func (c *cursor) settle(tick time.Time) {
	if c.schedule == nil || !tick.After(c.Through) || !c.schedule.Has(tick) {
		return
	}
	if tick.Equal(c.first()) {
		c.skipTo(tick)
		c.Neglected = time.Time{}
	} else if i, found := slices.BinarySearchFunc(c.Ahead, tick, time.Time.Compare); !found && len(c.Ahead) < maxAhead {
		c.Ahead = slices.Insert(c.Ahead, i, tick)
	}
}

// skipTo settles every tick up to until, and returns those that were not yet.
func (c *cursor) skipTo(until time.Time) Loss {
	first := c.first()
	if first.IsZero() || first.After(until) {
		return Loss{}
	}
	loss := Loss{First: first, Last: c.last(first, until), Count: c.schedule.Count(c.Through, until)}
	for len(c.Ahead) > 0 && !c.Ahead[0].After(until) {
		c.Ahead, loss.Count = c.Ahead[1:], loss.Count-1
	}
	c.Through, c.Attempts, c.RetryAt = until, 0, time.Time{}
	return loss
}
