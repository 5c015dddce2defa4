// Package budget decides which new opaque tokens are worth a call to Clerk.
//
// Only failures use anything up, so any number of genuine callers can start
// together. Junk and outages have an allowance each. The more an address has
// failed lately, the more of an allowance it must leave for the others.
package budget

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// Result is how a call ended.
type Result int

// The results. The two failures index a Budget's allowances.
const (
	Junk       Result = iota // Clerk refused the token
	Unanswered               // Clerk gave no verdict
	Approved
)

const (
	maxWaiters = 2000
	// A waiter gives up once Clerk has been silent for patience, or after that many rounds of it.
	patience = 4 * time.Second
	rounds   = 3
)

// waitersEach limits the waiters of a peer, and of one client behind it.
var waitersEach = [2]int{1500, 1000}

// Budget is safe for concurrent use.
type Budget struct {
	mu         sync.Mutex
	allowances [2]allowance
	accounts   map[name]*account // only those with a call, a waiter or a debt
	calling    int
	queue      []*claim
	lastAnswer time.Time
}

// name is a peer as a whole, or one client behind it.
type name struct {
	peer, client netip.Addr
	whole        bool
}

type account struct {
	name             name
	calling, waiting int
	debts            [2]level
}

// claim is one token's wish for a call.
type claim struct {
	accounts [2]*account // the peer's and the client's
	granted  chan bool
}

// New returns a Budget with full allowances.
func New() *Budget {
	return &Budget{accounts: map[name]*account{}, allowances: [2]allowance{
		Junk:       {remember: time.Minute},
		Unanswered: {remember: 1500 * time.Millisecond}, // so that everyone is served 2 s after an outage
	}}
}

// Spend makes the call if there is room for it. It waits where calls in flight
// may yet make room.
func (b *Budget) Spend(ctx context.Context, peer, client netip.Addr, call func() Result) {
	if c := b.enqueue(peer, client); b.await(ctx, c) {
		b.finish(c, call())
	}
}

func (b *Budget) enqueue(peer, client netip.Addr) *claim {
	b.mu.Lock()
	defer b.mu.Unlock()
	c, full := &claim{granted: make(chan bool, 1)}, len(b.queue) >= maxWaiters
	for i, n := range []name{{peer: peer, whole: true}, {peer: peer, client: client}} {
		if b.accounts[n] == nil {
			b.accounts[n] = &account{name: n}
		}
		c.accounts[i] = b.accounts[n]
		c.accounts[i].waiting++
		full = full || c.accounts[i].waiting > waitersEach[i]
	}
	switch now := time.Now(); {
	case b.decide(c, now):
	case full:
		b.answer(c, false, now)
	default:
		b.queue = append(b.queue, c)
	}
	return c
}

func (b *Budget) await(ctx context.Context, c *claim) bool {
	for round := 1; ; round++ {
		select {
		case granted := <-c.granted:
			return granted
		case <-ctx.Done():
		case <-time.After(patience):
		}
		b.mu.Lock()
		if i := slices.Index(b.queue, c); i >= 0 && (ctx.Err() != nil || round == rounds || time.Since(b.lastAnswer) >= patience) {
			b.queue = slices.Delete(b.queue, i, i+1)
			b.answer(c, false, time.Now())
		}
		b.mu.Unlock()
	}
}

func (b *Budget) finish(c *claim, result Result) {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	b.calling--
	for kind := range b.allowances {
		if Result(kind) != result {
			b.allowances[kind].take(now, -1)
		}
	}
	for _, a := range c.accounts {
		if a.calling--; result != Approved {
			b.allowances[result].charge(&a.debts[result], now)
		}
	}
	if result != Unanswered {
		b.lastAnswer = now
	}
	b.queue = slices.DeleteFunc(b.queue, func(c *claim) bool { return b.decide(c, now) })
	maps.DeleteFunc(b.accounts, func(_ name, a *account) bool { return b.idle(a, now) })
}

// decide answers a claim, unless the answer depends on the calls in flight.
func (b *Budget) decide(c *claim, now time.Time) (answered bool) {
	room := true
	for kind := range b.allowances {
		allowance := &b.allowances[kind]
		needs, needsAtBest := 1.0, 1.0
		for _, a := range c.accounts {
			owed := allowance.owed(a.debts[kind], now)
			needs += min(owed+float64(a.calling), maxDebt)
			needsAtBest += min(owed, maxDebt)
		}
		left := allowance.left(now)
		if left+float64(b.calling) < needsAtBest {
			b.answer(c, false, now)
			return true
		}
		room = room && left >= needs
	}
	if room {
		b.answer(c, true, now)
	}
	return room
}

func (b *Budget) answer(c *claim, granted bool, now time.Time) {
	if granted {
		b.calling++
		for kind := range b.allowances {
			b.allowances[kind].take(now, 1)
		}
	}
	for _, a := range c.accounts {
		if a.waiting--; granted {
			a.calling++
		} else if b.idle(a, now) {
			delete(b.accounts, a.name)
		}
	}
	c.granted <- granted
}

func (b *Budget) idle(a *account, now time.Time) bool {
	return a.calling+a.waiting == 0 && b.allowances[Junk].owed(a.debts[Junk], now)+b.allowances[Unanswered].owed(a.debts[Unanswered], now) == 0
}
