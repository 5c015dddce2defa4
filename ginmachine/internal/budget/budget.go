// Package budget decides which opaque tokens are worth a call to Clerk.
//
// Only failures use anything up, so any number of genuine callers can start
// together. Junk has one allowance, whatever its kind. Each of Clerk's endpoints
// has another, for the calls that it does not answer. The more an address has
// failed lately, the more of an allowance it must leave for the others.
package budget

import (
	"net/netip"
	"sync"
	"time"
)

// Result is how a call ended.
type Result int

// The results.
const (
	Refused    Result = iota // Clerk refused the token
	Unanswered               // Clerk gave no verdict
	Approved
)

const (
	rememberRefused = time.Minute
	// rememberOutage is short, so that everyone is served 2 s after one.
	rememberOutage = 1500 * time.Millisecond
)

// Origin is where a token came from: a peer, and the client that it speaks for.
type Sender struct{ Peer, Client netip.Addr }

// address is a peer as a whole, or one client behind it.
type address struct {
	Sender
	wholePeer bool
}

func (o Sender) asPeer() address   { return address{Sender{Peer: o.Peer}, true} }
func (o Sender) asClient() address { return address{o, false} }

// Budget is safe for concurrent use, and so are its endpoints.
type Budget struct {
	mu        sync.Mutex
	refused   *allowance
	endpoints []*Endpoint
}

// New returns a Budget with a full allowance.
func New() *Budget { return &Budget{refused: newAllowance(Refused, rememberRefused)} }

// AddEndpoint returns the part of the Budget for one of Clerk's endpoints.
func (b *Budget) AddEndpoint() *Endpoint {
	b.mu.Lock()
	defer b.mu.Unlock()
	e := &Endpoint{budget: b, outage: newAllowance(Unanswered, rememberOutage), waiting: map[address]int{}}
	b.endpoints = append(b.endpoints, e)
	return e
}
