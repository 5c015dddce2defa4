package engine

import (
	"context"
	"maps"
	"slices"
	"sync"
)

// runGroup is a set of this replica's runs that one goroutine serves together,
// so that the store's load does not grow with their number. The goroutine exists
// only while the set has members. The zero value is an empty group.
type runGroup[Member any] struct {
	mu      sync.Mutex
	members map[*Member]bool
	stop    context.CancelFunc
}

// join adds a member until leave is called. The first member starts serve,
// whose context ends when the last member leaves.
func (g *runGroup[Member]) join(member *Member, serve func(context.Context)) (leave func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.members) == 0 {
		ctx, stop := context.WithCancel(context.Background())
		g.members = map[*Member]bool{}
		g.stop = stop
		go serve(ctx)
	}
	g.members[member] = true
	return func() { g.leave(member) }
}

func (g *runGroup[Member]) leave(member *Member) {
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.members, member)
	if len(g.members) == 0 {
		g.stop()
	}
}

// list returns the current members, in no particular order.
func (g *runGroup[Member]) list() []*Member {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Collect(maps.Keys(g.members))
}
