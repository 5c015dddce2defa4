package keys

import (
	"context"
	"time"
)

// Source supplies the keys to trust. It is safe for concurrent use. It returns the same *Set
// until the keys change, so comparing pointers tells whether a token that was verified
// earlier must be verified again.
type Source interface {
	// Current returns the keys that are trusted at now. It never blocks.
	Current(now time.Time) (*Set, error)
	// CurrentOrFetch is Current at this moment, except that it waits for a fetch if
	// the keys are too old. They can be on a host that stops an idle process, and
	// with it the background refresh. The fetch is shared and limited as for Refetch.
	CurrentOrFetch(ctx context.Context) (*Set, error)
	// Refetch is called when the keys in seen have failed to verify a token. It returns
	// newer keys if there are any, and otherwise seen. It may wait for a fetch, which all
	// callers share and which happens at most once in 10 s. It returns an error if the
	// latest fetch failed.
	Refetch(ctx context.Context, seen *Set) (*Set, error)
	// FetchedAt returns the time of the last good fetch, or zero.
	FetchedAt() time.Time
	// Close ends background work and waits for it.
	Close()
}

// Fixed returns a Source whose keys never change.
func Fixed(set *Set) Source { return fixed{set} }

type fixed struct{ set *Set }

func (f fixed) Current(time.Time) (*Set, error)              { return f.set, nil }
func (f fixed) CurrentOrFetch(context.Context) (*Set, error) { return f.set, nil }
func (f fixed) Refetch(context.Context, *Set) (*Set, error)  { return f.set, nil }
func (fixed) FetchedAt() time.Time                           { return time.Time{} }
func (fixed) Close()                                         {}
