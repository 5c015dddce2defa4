package keys

import (
	"context"
	"time"
)

// Source supplies the keys to trust. It is safe for concurrent use, and keeps
// returning the same *Set until the keys change, so that a caller can tell by
// the pointer whether an earlier verdict still stands.
type Source interface {
	// Current returns the keys that are trusted at now. It never blocks.
	Current(now time.Time) (*Set, error)
	// CurrentOrFetch is Current at this moment, except that it waits for a fetch if
	// the keys are too old. They can be on a host that stops an idle process, and
	// with it the background refresh. The fetch is shared and limited as for Refetch.
	CurrentOrFetch(ctx context.Context) (*Set, error)
	// Refetch looks for keys newer than seen, which failed to verify a token.
	// It returns seen if there are none, and an error if it cannot know.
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
