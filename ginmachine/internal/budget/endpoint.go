package budget

import (
	"context"
	"time"
)

// spareReserve is the part of an allowance that SpendSpare leaves for new tokens.
const spareReserve = 35

// Endpoint decides which calls to one of Clerk's endpoints are made. It has one
// method for each reason to call. A method runs the call on the caller's goroutine.
type Endpoint struct {
	budget     *Budget
	outage     *allowance
	queue      []*waiter
	waiting    map[address]int // how many in the queue are from each address
	lastAnswer time.Time
}

// Call makes a call about a token that Clerk approved the last time. Such calls
// are not limited. The Endpoint only needs to know whether Clerk answered.
func (e *Endpoint) Call(call func() Result) { e.finish(charge{}, call()) }

// Spend makes a call about a new token if the allowances have room, and reports
// whether it did. It waits if calls in flight may yet make room.
func (e *Endpoint) Spend(ctx context.Context, from Sender, call func() Result) (called bool) {
	return e.callWhenRoom(ctx, from, call, e.outage, e.budget.refused)
}

// Retry is Spend for an approved token whose last call went unanswered. Only an
// outage limits it, so made-up tokens cannot hold it up.
func (e *Endpoint) Retry(ctx context.Context, from Sender, call func() Result) (called bool) {
	return e.callWhenRoom(ctx, from, call, e.outage)
}

// Recheck makes a call about a token that Clerk approved and then refused, and
// reports whether it did. Made-up tokens cannot use up its allowance. It never waits.
func (e *Endpoint) Recheck(call func() Result) (called bool) {
	return e.callIfMoreLeftThan(1, call, e.outage, e.budget.rechecks)
}

// SpendSpare makes a call about any other token that Clerk has refused, and
// reports whether it did. Such a call rarely helps, so it is made only while the
// allowances are nearly full. It never waits.
func (e *Endpoint) SpendSpare(call func() Result) (called bool) {
	return e.callIfMoreLeftThan(spareReserve, call, e.outage, e.budget.refused)
}

// charge says which allowances one call draws on, and which addresses it counts against.
type charge struct {
	allowances []*allowance
	from       []address
}

func (c charge) start(now time.Time) {
	for _, allowance := range c.allowances {
		allowance.start(c.from, now)
	}
}

func (e *Endpoint) callIfMoreLeftThan(reserve float64, call func() Result, allowances ...*allowance) bool {
	c := charge{allowances: allowances}
	if !e.startIfMoreLeftThan(reserve, c) {
		return false
	}
	e.finish(c, call())
	return true
}

func (e *Endpoint) startIfMoreLeftThan(reserve float64, c charge) bool {
	e.budget.mu.Lock()
	defer e.budget.mu.Unlock()
	now := time.Now()
	for _, allowance := range c.allowances {
		if allowance.left(now) <= reserve {
			return false
		}
	}
	c.start(now)
	return true
}

// finish records how a call ended. That may decide waiters at every endpoint,
// since they share an allowance.
func (e *Endpoint) finish(c charge, result Result) {
	e.budget.mu.Lock()
	defer e.budget.mu.Unlock()
	now := time.Now()
	for _, allowance := range c.allowances {
		allowance.finish(c.from, result, now)
	}
	if result != Unanswered {
		// An endpoint that answers some calls is not down. To hold calls back
		// would refuse more requests than Clerk itself does.
		e.outage.forgive(now)
		e.lastAnswer = now
	}
	for _, each := range e.budget.endpoints {
		each.dequeue(func(w *waiter) bool { return each.decide(w, now) })
	}
}
