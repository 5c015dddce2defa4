package budget

import (
	"context"
	"slices"
	"time"
)

// The most waiters that one endpoint holds: in all, from one peer, and from one client.
const (
	maxWaiters       = 2000
	maxPeerWaiters   = 1500
	maxClientWaiters = 1000
)

const (
	// A waiter gives up after maxWait, or once its endpoint has answered nothing for maxSilence.
	maxWait    = 12 * time.Second
	maxSilence = 4 * time.Second
	// pollEvery is how often a waiter checks those limits. It is also the longest
	// that the calls to other endpoints, which may hang, can block an idle one.
	pollEvery = time.Second
)

// waiter is a call that has been asked for, and neither started nor denied yet.
type waiter struct {
	charge
	since   time.Time
	granted chan bool // gets one value: true once the call is charged, or false
}

func (e *Endpoint) callWhenRoom(ctx context.Context, from Sender, call func() Result, allowances ...*allowance) bool {
	w := &waiter{
		charge:  charge{allowances: allowances, from: []address{from.asPeer(), from.asClient()}},
		since:   time.Now(),
		granted: make(chan bool, 1),
	}
	e.enqueue(w, from)
	if !e.await(ctx, w) {
		return false
	}
	e.finish(w.charge, call())
	return true
}

// await blocks until w is decided, and reports whether its call may be made.
func (e *Endpoint) await(ctx context.Context, w *waiter) bool {
	for {
		select {
		case granted := <-w.granted:
			return granted
		case <-ctx.Done():
		case <-time.After(pollEvery):
		}
		e.reconsider(ctx, w)
	}
}

// enqueue decides w at once if it can. Otherwise it puts w in the queue, or denies it if that is full.
func (e *Endpoint) enqueue(w *waiter, from Sender) {
	e.budget.mu.Lock()
	defer e.budget.mu.Unlock()
	if e.decide(w, time.Now()) {
		return
	}
	if len(e.queue) >= maxWaiters || e.waiting[from.asPeer()] >= maxPeerWaiters || e.waiting[from.asClient()] >= maxClientWaiters {
		w.granted <- false
		return
	}
	e.queue = append(e.queue, w)
	for _, address := range w.from {
		e.waiting[address]++
	}
}

// dequeue calls decide for each waiter, oldest first, and removes those for which it returns true.
func (e *Endpoint) dequeue(decide func(*waiter) bool) {
	e.queue = slices.DeleteFunc(e.queue, func(w *waiter) bool {
		if !decide(w) {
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

// reconsider denies a waiter that has waited too long, or starts it if its endpoint
// is idle. It does nothing if the waiter has been decided in the meantime.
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
		if e.outage.inFlight > 0 {
			return false // the end of one of those calls will decide it
		}
		return e.decide(w, now)
	})
}

// decide starts or denies w, and returns true. It returns false if that depends
// on how the calls in flight end.
func (e *Endpoint) decide(w *waiter, now time.Time) (decided bool) {
	room := true
	for _, allowance := range w.allowances {
		if !allowance.mayGetRoom(w.from, now) {
			w.granted <- false
			return true
		}
		room = room && allowance.hasRoom(w.from, now)
	}
	// Calls that hang at another endpoint can hold the whole shared allowance.
	// An idle endpoint still gets one call at a time.
	idleTooLong := e.outage.inFlight == 0 && now.Sub(w.since) >= pollEvery
	if !room && !idleTooLong {
		return false
	}
	w.start(now)
	w.granted <- true
	return true
}
