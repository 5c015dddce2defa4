package budget

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func inBubble(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

func ip(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)}) }

// These give the sender of the nth call.
func oneClient(int) Sender     { return Sender{Peer: ip(1 << 20), Client: ip(1 << 20)} }
func behindProxy(n int) Sender { return Sender{Peer: ip(1 << 21), Client: ip(n)} }
func manyPeers(n int) Sender   { return Sender{Peer: ip(n), Client: ip(n)} }
func someoneElse(int) Sender   { return Sender{Peer: ip(1 << 22), Client: ip(1 << 22)} }

// ending returns a call that ends at once with that result.
func ending(result Result) func() Result { return func() Result { return result } }

// callsUntilDenied counts how many calls in a row ask makes, up to 1,000.
func callsUntilDenied(ask func(n int) bool) (n int) {
	for n < 1000 && ask(n) {
		n++
	}
	return n
}

// spendAll makes calls about new tokens that end with that result, until one is denied.
func spendAll(e *Endpoint, from func(int) Sender, result Result) int {
	return callsUntilDenied(func(n int) bool { return e.Spend(context.Background(), from(n), ending(result)) })
}

// heldCalls are calls to Spend that stay in flight, once started, until the test ends them.
type heldCalls struct {
	started, denied atomic.Int64
	results         chan Result // each value ends one call
}

// hold asks for n calls at once, and returns when each has started, been denied or begun to wait.
func hold(t *testing.T, e *Endpoint, n int, from func(int) Sender) *heldCalls {
	h, ctx := &heldCalls{results: make(chan Result)}, t.Context()
	var all sync.WaitGroup
	t.Cleanup(func() {
		close(h.results)
		all.Wait()
	})
	for i := range n {
		all.Go(func() {
			called := e.Spend(ctx, from(i), func() Result {
				h.started.Add(1)
				return <-h.results
			})
			if !called {
				h.denied.Add(1)
			}
		})
	}
	synctest.Wait()
	return h
}

// end ends n of the calls in flight with that result.
func (h *heldCalls) end(n int, result Result) {
	for range n {
		h.results <- result
		synctest.Wait()
	}
}

func (h *heldCalls) want(t *testing.T, started, denied int64) {
	t.Helper()
	if h.started.Load() != started || h.denied.Load() != denied {
		t.Errorf("%d calls have started and %d were denied, want %d and %d", h.started.Load(), h.denied.Load(), started, denied)
	}
}

func wantCount(t *testing.T, what string, got, want int) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %d, want %d", what, got, want)
	}
}

func sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}
