// Package budget limits the calls to Clerk that opaque tokens can cause. Each
// call costs money and counts against the instance's rate limit, and anyone can
// make up a token.
//
// Only failed calls are limited, so any number of valid tokens can pass. There
// are three allowances, each for one way of failing:
//
//   - New tokens that Clerk refuses. All endpoints share this allowance.
//   - Tokens that Clerk once approved, and refuses again when we ask once more.
//     All endpoints share this one too.
//   - Calls that Clerk does not answer. Each endpoint has its own, and any answer
//     from that endpoint refills it.
//
// An address whose calls have failed lately may not use the last part of an
// allowance. So one client cannot use up the limit for the rest.
package budget

import (
	"net/netip"
	"sync"
	"time"
)

// Result is how a call ended.
type Result int

// The results of a call.
const (
	Refused    Result = iota // Clerk said that the token is not valid
	Unanswered               // the call failed, so nothing is known about the token
	Approved                 // Clerk said that the token is valid
)

// How long an address's failures count against it, after the last one.
const (
	rememberRefused = time.Minute
	// rememberOutage is short, so that every address is served within 2 s of an outage's end.
	rememberOutage = 1500 * time.Millisecond
)

// Sender is where a token came from. Peer is the other end of the connection.
// Client is the same, unless the peer is a proxy that names its client.
type Sender struct{ Peer, Client netip.Addr }

// address is what failures are counted against: a peer with all of its clients,
// or one client of a peer. Each call counts against one of each.
type address struct {
	Sender
	wholePeer bool
}

func (s Sender) asPeer() address   { return address{Sender{Peer: s.Peer}, true} }
func (s Sender) asClient() address { return address{s, false} }

// Budget holds the allowances of one authenticator. It is safe for concurrent
// use, and so are its endpoints.
type Budget struct {
	mu        sync.Mutex // also guards the endpoints and all allowances
	refused   *allowance
	rechecks  *allowance
	endpoints []*Endpoint
}

// New returns a Budget with full allowances.
func New() *Budget {
	return &Budget{
		refused:  newAllowance(Refused, rememberRefused),
		rechecks: newAllowance(Refused, rememberRefused),
	}
}

// AddEndpoint returns the part of the Budget for one of Clerk's endpoints.
func (b *Budget) AddEndpoint() *Endpoint {
	b.mu.Lock()
	defer b.mu.Unlock()
	e := &Endpoint{budget: b, outage: newAllowance(Unanswered, rememberOutage), waiting: map[address]int{}}
	b.endpoints = append(b.endpoints, e)
	return e
}
