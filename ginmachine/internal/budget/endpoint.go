package budget

import (
	"context"
	"slices"
	"time"
)

// The most claims that may wait for one endpoint.
const (
	maxWaiters       = 2000
	maxPeerWaiters   = 1500
	maxClientWaiters = 1000
)

const (
	// A claim gives up once its endpoint has been silent for patience, or after longestWait.
	patience    = 4 * time.Second
	longestWait = 12 * time.Second
	// crowdedOut is how long a claim waits for the calls of other endpoints, which may hang.
	crowdedOut = time.Second
)

// Endpoint grants the calls to one of Clerk's endpoints. Its budget's mutex guards it.
type Endpoint struct {
	budget     *Budget
	outage     *allowance
	queue      []*claim
	waiting    map[address]int
	lastAnswer time.Time
}

// claim is one token's wish for a call.
type claim struct {
	from    []address
	draws   []*allowance
	since   time.Time
	granted chan bool
}

// Spend makes the call about a new token, if there is room for it. It waits
// where calls in flight may yet make room.
func (e *Endpoint) Spend(ctx context.Context, from Origin, call func() Result) {
	e.spend(ctx, from, call, e.outage, e.budget.junk)
}

// Retry is Spend for a genuine token whose last call went unanswered. No junk holds it up.
func (e *Endpoint) Retry(ctx context.Context, from Origin, call func() Result) {
	e.spend(ctx, from, call, e.outage)
}

// SpendSpare makes a call that nobody needs, if the allowances are nearly full. It never waits.
func (e *Endpoint) SpendSpare(call func() Result) {
	c := &claim{draws: []*allowance{e.outage, e.budget.junk}}
	if e.startIfSpare(c) {
		e.finish(c, call())
	}
}

func (e *Endpoint) startIfSpare(c *claim) bool {
	e.budget.mu.Lock()
	defer e.budget.mu.Unlock()
	now := time.Now()
	if e.outage.left(now) <= spareAbove || e.budget.junk.left(now) <= spareAbove {
		return false
	}
	c.start(now)
	return true
}

func (e *Endpoint) spend(ctx context.Context, from Origin, call func() Result, draws ...*allowance) {
	c := &claim{from: []address{from.asPeer(), from.asClient()}, draws: draws, since: time.Now(), granted: make(chan bool, 1)}
	e.enqueue(c, from)
	for {
		select {
		case granted := <-c.granted:
			if granted {
				e.finish(c, call())
			}
			return
		case <-ctx.Done():
		case <-time.After(crowdedOut):
		}
		e.reconsider(ctx, c)
	}
}

func (e *Endpoint) enqueue(c *claim, from Origin) {
	e.budget.mu.Lock()
	defer e.budget.mu.Unlock()
	if e.decide(c, time.Now()) {
		return
	}
	full := len(e.queue) >= maxWaiters || e.waiting[from.asPeer()] >= maxPeerWaiters || e.waiting[from.asClient()] >= maxClientWaiters
	if full {
		c.granted <- false
		return
	}
	e.queue = append(e.queue, c)
	for _, address := range c.from {
		e.waiting[address]++
	}
}

// dequeue takes out the claims that answer has answered.
func (e *Endpoint) dequeue(answer func(*claim) bool) {
	e.queue = slices.DeleteFunc(e.queue, func(c *claim) bool {
		if !answer(c) {
			return false
		}
		for _, address := range c.from {
			e.waiting[address]--
			if e.waiting[address] == 0 {
				delete(e.waiting, address)
			}
		}
		return true
	})
}

// reconsider answers a claim that has waited, if by now it can start or should give up.
func (e *Endpoint) reconsider(ctx context.Context, waiter *claim) {
	e.budget.mu.Lock()
	defer e.budget.mu.Unlock()
	now := time.Now()
	waited := now.Sub(waiter.since)
	silence := min(waited, now.Sub(e.lastAnswer))
	e.dequeue(func(c *claim) bool {
		if c != waiter {
			return false
		}
		if ctx.Err() != nil || waited >= longestWait || silence >= patience {
			c.granted <- false
			return true
		}
		return e.outage.calling == 0 && e.decide(c, now) // otherwise the end of a call decides
	})
}

// decide answers a claim, unless the answer depends on the calls in flight.
func (e *Endpoint) decide(c *claim, now time.Time) (answered bool) {
	// An endpoint always gets one call at a time, however many hang at another.
	ownTurn := e.outage.calling == 0 && now.Sub(c.since) >= crowdedOut
	room := true
	for _, allowance := range c.draws {
		if !allowance.mayGetRoom(c.from, now) {
			c.granted <- false
			return true
		}
		room = room && allowance.hasRoom(c.from, now)
	}
	if !room && !ownTurn {
		return false
	}
	c.start(now)
	c.granted <- true
	return true
}

func (c *claim) start(now time.Time) {
	for _, allowance := range c.draws {
		allowance.start(c.from, now)
	}
}

func (e *Endpoint) finish(c *claim, result Result) {
	e.budget.mu.Lock()
	defer e.budget.mu.Unlock()
	now := time.Now()
	for _, allowance := range c.draws {
		allowance.finish(c.from, result, now)
	}
	if result != Unanswered {
		e.lastAnswer = now
	}
	for _, each := range e.budget.endpoints {
		each.dequeue(func(c *claim) bool { return each.decide(c, now) })
	}
}
