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
	maxSilence = 4 * time.Second
	maxWait    = 12 * time.Second
	// crowdedOut is how long a claim waits for the calls of other endpoints, which may hang.
	pollEvery = time.Second
)

// Endpoint grants the calls to one of Clerk's endpoints. Its budget's mutex guards it.
type Endpoint struct {
	budget     *Budget
	outage     *allowance
	queue      []*waiter
	waiting    map[address]int
	lastAnswer time.Time
}

// claim is one token's wish for a call.
type waiter struct {
	from       []address
	allowances []*allowance
	since      time.Time
	granted    chan bool
}

// Spend makes the call about a new token, if there is room for it. It waits
// where calls in flight may yet make room.
func (e *Endpoint) Spend(ctx context.Context, from Sender, call func() Result) {
	e.spend(ctx, from, call, e.outage, e.budget.refused)
}

// Retry is Spend for a genuine token whose last call went unanswered. No junk holds it up.
func (e *Endpoint) Retry(ctx context.Context, from Sender, call func() Result) {
	e.spend(ctx, from, call, e.outage)
}

// SpendSpare makes a call that nobody needs, if the allowances are nearly full. It never waits.
func (e *Endpoint) SpendSpare(call func() Result) {
	w := &waiter{allowances: []*allowance{e.outage, e.budget.refused}}
	if e.startIfSpare(w) {
		e.finish(w, call())
	}
}

func (e *Endpoint) startIfSpare(w *waiter) bool {
	e.budget.mu.Lock()
	defer e.budget.mu.Unlock()
	now := time.Now()
	if e.outage.left(now) <= spareReserve || e.budget.refused.left(now) <= spareReserve {
		return false
	}
	w.start(now)
	return true
}

func (e *Endpoint) spend(ctx context.Context, from Sender, call func() Result, allowances ...*allowance) {
	w := &waiter{from: []address{from.asPeer(), from.asClient()}, allowances: allowances, since: time.Now(), granted: make(chan bool, 1)}
	e.enqueue(w, from)
	for {
		select {
		case granted := <-w.granted:
			if granted {
				e.finish(w, call())
			}
			return
		case <-ctx.Done():
		case <-time.After(pollEvery):
		}
		e.reconsider(ctx, w)
	}
}

func (e *Endpoint) enqueue(w *waiter, from Sender) {
	e.budget.mu.Lock()
	defer e.budget.mu.Unlock()
	if e.decide(w, time.Now()) {
		return
	}
	full := len(e.queue) >= maxWaiters || e.waiting[from.asPeer()] >= maxPeerWaiters || e.waiting[from.asClient()] >= maxClientWaiters
	if full {
		w.granted <- false
		return
	}
	e.queue = append(e.queue, w)
	for _, address := range w.from {
		e.waiting[address]++
	}
}

// dequeue takes out the claims that answer has answered.
func (e *Endpoint) dequeue(answer func(*waiter) bool) {
	e.queue = slices.DeleteFunc(e.queue, func(w *waiter) bool {
		if !answer(w) {
			return false
		}
		for _, address := range w.from {
			e.waiting[address]--
			if e.waiting[address] == 0 {
				delete(e.waiting, address)
			}
		}
		return true
	})
}

// reconsider answers a claim that has waited, if by now it can start or should give up.
func (e *Endpoint) reconsider(ctx context.Context, target *waiter) {
	e.budget.mu.Lock()
	defer e.budget.mu.Unlock()
	now := time.Now()
	waited := now.Sub(target.since)
	silence := min(waited, now.Sub(e.lastAnswer))
	e.dequeue(func(w *waiter) bool {
		if w != target {
			return false
		}
		if ctx.Err() != nil || waited >= maxWait || silence >= maxSilence {
			w.granted <- false
			return true
		}
		return e.outage.inFlight == 0 && e.decide(w, now) // otherwise the end of a call decides
	})
}

// decide answers a claim, unless the answer depends on the calls in flight.
func (e *Endpoint) decide(w *waiter, now time.Time) (answered bool) {
	// An endpoint always gets one call at a time, however many hang at another.
	ownTurn := e.outage.inFlight == 0 && now.Sub(w.since) >= pollEvery
	room := true
	for _, allowance := range w.allowances {
		if !allowance.mayGetRoom(w.from, now) {
			w.granted <- false
			return true
		}
		room = room && allowance.hasRoom(w.from, now)
	}
	if !room && !ownTurn {
		return false
	}
	w.start(now)
	w.granted <- true
	return true
}

func (w *waiter) start(now time.Time) {
	for _, allowance := range w.allowances {
		allowance.start(w.from, now)
	}
}

func (e *Endpoint) finish(w *waiter, result Result) {
	e.budget.mu.Lock()
	defer e.budget.mu.Unlock()
	now := time.Now()
	for _, allowance := range w.allowances {
		allowance.finish(w.from, result, now)
	}
	if result != Unanswered {
		e.lastAnswer = now
	}
	for _, each := range e.budget.endpoints {
		each.dequeue(func(w *waiter) bool { return each.decide(w, now) })
	}
}
