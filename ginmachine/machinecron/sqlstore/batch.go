package sqlstore

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// batcher sends one call at a time, and all that came meanwhile as the next. So a
// lone call waits for nothing, and a hundred jobs that are due together take a few round trips.
type batcher[Q, A any] struct {
	send func([]Q) ([]A, error)
	// fits reports whether a question may join a batch that has some.
	fits func(batch []Q, next Q) bool
	// writes says that a caller must learn what became of a question that was sent.
	writes bool

	mu      sync.Mutex
	waiting []*call[Q, A]
	sending bool
}

type call[Q, A any] struct {
	question Q
	done     chan struct{} // closed once the next two are set
	answer   A
	err      error
}

func (b *batcher[Q, A]) do(ctx context.Context, question Q) (none A, _ error) {
	ctx, cancel := context.WithTimeout(ctx, store.Timeout)
	defer cancel()
	c := &call[Q, A]{question: question, done: make(chan struct{})}
	b.add(c)
	select {
	case <-c.done:
	case <-ctx.Done():
		if unsent := b.remove(c); unsent || !b.writes {
			return none, fmt.Errorf("no answer from the database: %w", ctx.Err())
		}
		<-c.done
	}
	return c.answer, c.err
}

func (b *batcher[Q, A]) add(c *call[Q, A]) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.waiting = append(b.waiting, c)
	if !b.sending {
		b.sending = true
		go b.sendAll()
	}
}

// remove reports false if the call has been sent.
func (b *batcher[Q, A]) remove(c *call[Q, A]) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	i := slices.Index(b.waiting, c)
	if i >= 0 {
		b.waiting = slices.Delete(b.waiting, i, i+1)
	}
	return i >= 0
}

func (b *batcher[Q, A]) sendAll() {
	for {
		calls, questions := b.takeBatch()
		if len(calls) == 0 {
			return
		}
		answers, err := b.send(questions)
		for i, c := range calls {
			c.err = err
			if err == nil {
				c.answer = answers[i]
			}
			close(c.done)
		}
	}
}

func (b *batcher[Q, A]) takeBatch() (calls []*call[Q, A], questions []Q) {
	b.mu.Lock()
	defer b.mu.Unlock()
	var rest []*call[Q, A]
	for _, c := range b.waiting {
		if len(calls) == 0 || b.fits(questions, c.question) {
			calls = append(calls, c)
			questions = append(questions, c.question)
		} else {
			rest = append(rest, c)
		}
	}
	b.waiting = rest
	b.sending = len(calls) > 0
	return calls, questions
}
