package keys

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/clerk"
)

const (
	// refetchEvery limits the fetches that tokens can cause.
	refetchEvery = 10 * time.Second

	firstRetry = 500 * time.Millisecond
	// urgentRetry is the longest wait between fetches while the keys are missing or about to
	// expire. With one call that hangs for 5 s, recovery still takes under 10 s.
	urgentRetry  = 4 * time.Second
	relaxedRetry = time.Minute

	logFailureEvery = time.Minute
)

// Options configure Fetch.
type Options struct {
	Get     func(context.Context) ([]byte, error) // downloads the key set
	Refresh time.Duration                         // the time between fetches
	MaxAge  time.Duration                         // how long keys outlive their last good fetch
	Logger  *slog.Logger
}

// state is the result of the fetches so far. It is replaced and never changed, so readers
// need no lock.
type state struct {
	set     *Set      // the last good keys, or nil
	expires time.Time // when set is no longer trusted
	err     error     // why the latest fetch failed, or nil
	fetch   uint64    // the number of the latest fetch
}

type remote struct {
	Options
	state      atomic.Pointer[state]
	fetches    atomic.Uint64
	background context.Context
	cancel     context.CancelFunc
	running    sync.WaitGroup

	mu          sync.Mutex    // guards what follows, and writes to state
	refetching  chan struct{} // closed when the refetch in flight ends; nil if there is none
	nextRefetch time.Time
	nextLog     time.Time
}

// Fetch returns a Source that loads its keys now, and refreshes them until it is closed. An
// outage is not an error: the Source then has no keys until the outage ends. The context
// limits only the first fetch.
func Fetch(ctx context.Context, opts Options) (Source, error) {
	r := &remote{Options: opts}
	r.state.Store(&state{})
	set, skipped, err := r.download(ctx)
	if err != nil && (!clerk.IsOutage(err) || errors.Is(ctx.Err(), context.Canceled)) {
		return nil, err
	}
	r.record(0, set, skipped, err)
	r.background, r.cancel = context.WithCancel(context.Background())
	r.running.Go(r.refreshLoop)
	return r, nil
}

func (r *remote) Current(now time.Time) (*Set, error) {
	s := r.state.Load()
	switch {
	case s.set == nil:
		return nil, fmt.Errorf("no keys are loaded yet: %w", s.err)
	case now.Before(s.expires):
		return s.set, nil
	}
	return nil, errors.Join(fmt.Errorf("the keys were last fetched more than %s ago", r.MaxAge), s.err)
}

func (r *remote) CurrentOrFetch(ctx context.Context) (*Set, error) {
	if s := r.state.Load(); s.set != nil && !time.Now().Before(s.expires) {
		_, _ = r.Refetch(ctx, s.set) // if it fails, Current says why
	}
	return r.Current(time.Now())
}

func (r *remote) FetchedAt() time.Time {
	if s := r.state.Load(); s.set != nil {
		return s.expires.Add(-r.MaxAge)
	}
	return time.Time{}
}

func (r *remote) Refetch(ctx context.Context, seen *Set) (*Set, error) {
	if done := r.joinRefetch(seen); done != nil {
		select {
		case <-done:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	s := r.state.Load()
	if s.set == seen && s.err != nil {
		return nil, s.err
	}
	return s.set, nil
}

// joinRefetch returns a channel that is closed when the refetch in flight ends. It first
// starts one if none has started within refetchEvery. It returns nil if there is nothing to
// wait for.
func (r *remote) joinRefetch(seen *Set) <-chan struct{} {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.state.Load().set != seen || r.background.Err() != nil {
		return nil
	}
	now := time.Now()
	if r.refetching == nil && !now.Before(r.nextRefetch) {
		r.nextRefetch = now.Add(refetchEvery)
		r.refetching = make(chan struct{})
		r.running.Go(func() {
			r.refresh()
			r.mu.Lock()
			defer r.mu.Unlock()
			close(r.refetching)
			r.refetching = nil
		})
	}
	return r.refetching
}

func (r *remote) Close() {
	r.mu.Lock()
	r.cancel()
	r.mu.Unlock()
	r.running.Wait()
}

func (r *remote) refreshLoop() {
	backoff := firstRetry
	for {
		wait := r.Refresh
		if s := r.state.Load(); s.err == nil {
			backoff = firstRetry
		} else {
			wait = r.retryDelay(s, backoff)
			backoff = min(2*backoff, relaxedRetry)
		}
		select {
		case <-time.After(wait):
			r.refresh()
		case <-r.background.Done():
			return
		}
	}
}

func (r *remote) retryDelay(s *state, backoff time.Duration) time.Duration {
	limit := relaxedRetry
	if time.Until(s.expires) < relaxedRetry {
		limit = urgentRetry
	}
	backoff = min(backoff, limit)
	jittered := backoff - rand.N(backoff/4)
	return min(max(jittered, clerk.RetryAfter(s.err)), limit)
}

// refresh fetches the keys once. It uses the Source's own context, so a request that is
// cancelled does not end a fetch that others wait for.
func (r *remote) refresh() {
	fetch := r.fetches.Add(1)
	set, skipped, err := r.download(r.background)
	if r.background.Err() == nil {
		r.record(fetch, set, skipped, err)
	}
}

func (r *remote) download(ctx context.Context) (set *Set, skipped []error, err error) {
	data, err := r.Get(ctx)
	if err != nil {
		return nil, nil, err
	}
	return ParseJWKS(data)
}

func (r *remote) record(fetch uint64, set *Set, skipped []error, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	old, now := r.state.Load(), time.Now()
	if fetch < old.fetch {
		return // a later fetch has ended first, and this reply may still list a withdrawn key
	}
	if err != nil {
		r.state.Store(&state{set: old.set, expires: old.expires, err: err, fetch: fetch})
		r.logFailure(now, old.expires, err)
		return
	}
	if set.equal(old.set) {
		set = old.set // which keeps cached tokens valid
	}
	r.state.Store(&state{set: set, expires: now.Add(r.MaxAge), fetch: fetch})
	if set != old.set || old.err != nil {
		r.Logger.Info("ginmachine: keys loaded", "kids", set.IDs())
		for _, why := range skipped {
			r.Logger.Warn("ginmachine: skipped a key", "cause", why.Error())
		}
	}
}

func (r *remote) logFailure(now, expires time.Time, err error) {
	if now.Before(r.nextLog) {
		return
	}
	r.nextLog = now.Add(logFailureEvery)
	if now.Before(expires) {
		r.Logger.Warn("ginmachine: cannot refresh the keys; keeping the last good ones", "until", expires.UTC(), "cause", err.Error())
	} else {
		r.Logger.Warn("ginmachine: cannot fetch the keys; JWTs get 503 until they load", "cause", err.Error())
	}
}
