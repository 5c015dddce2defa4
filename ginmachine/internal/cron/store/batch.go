package store

import (
	"context"
	"fmt"
	"slices"
	"sync"
)

// Batcher merges concurrent calls to a server. It has one batch in flight at a
// time, and sends the calls that arrived meanwhile as the next batch. So a lone
// call waits for nothing, and a thousand calls at once take a few round trips.
type Batcher[Request, Reply any] struct {
	// Server names the server in errors.
	Server string
	// Send makes one round trip, and returns a reply for each request or an error
	// for all of them. It must return within the Timeout.
	Send func([]Request) ([]Reply, error)
	// NewBatch, if set, is called for each batch. Its result is offered each waiting
	// request in turn, and reports whether the batch takes it. It must take the first.
	NewBatch func() (takes func(Request) bool)
	// Writes makes a caller whose request has been sent wait for the reply, even
	// after its context has ended. Its next call then cannot overtake this one.
	Writes bool

	mu      sync.Mutex
	waiting []*batchedCall[Request, Reply]
	sending bool
}

type batchedCall[Request, Reply any] struct {
	request Request
	done    chan struct{} // closed once reply and err are set
	reply   Reply
	err     error
}

// Do sends a request with the next batch. It gives up after the Timeout.
func (b *Batcher[Request, Reply]) Do(ctx context.Context, request Request) (none Reply, _ error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	call := &batchedCall[Request, Reply]{request: request, done: make(chan struct{})}
	b.add(call)
	select {
	case <-call.done:
	case <-ctx.Done():
		if unsent := b.remove(call); unsent || !b.Writes {
			return none, fmt.Errorf("no answer from %s: %w", b.Server, ctx.Err())
		}
		<-call.done
	}
	return call.reply, call.err
}

func (b *Batcher[Request, Reply]) add(call *batchedCall[Request, Reply]) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.waiting = append(b.waiting, call)
	if !b.sending {
		b.sending = true
		go b.sendAll()
	}
}

// remove takes a call out of the queue. It reports false if the call has been sent.
func (b *Batcher[Request, Reply]) remove(call *batchedCall[Request, Reply]) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	i := slices.Index(b.waiting, call)
	if i >= 0 {
		b.waiting = slices.Delete(b.waiting, i, i+1)
	}
	return i >= 0
}

func (b *Batcher[Request, Reply]) sendAll() {
	for {
		calls, requests := b.takeBatch()
		if len(calls) == 0 {
			return
		}
		replies, err := b.Send(requests)
		for i, call := range calls {
			call.err = err
			if err == nil {
				call.reply = replies[i]
			}
			close(call.done)
		}
	}
}

func (b *Batcher[Request, Reply]) takeBatch() (calls []*batchedCall[Request, Reply], requests []Request) {
	b.mu.Lock()
	defer b.mu.Unlock()
	takes := func(Request) bool { return true }
	if b.NewBatch != nil {
		takes = b.NewBatch()
	}
	var rest []*batchedCall[Request, Reply]
	for _, call := range b.waiting {
		if takes(call.request) {
			calls = append(calls, call)
			requests = append(requests, call.request)
		} else {
			rest = append(rest, call)
		}
	}
	b.waiting = rest
	b.sending = len(calls) > 0
	return calls, requests
}
