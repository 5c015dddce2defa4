package worldtest

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// Link is one replica's connection to a store, which a test can break.
type Link struct {
	store.Backend
	Down, ReadOnly   atomic.Bool
	Loads, Commits   atomic.Int32 // how many were tried
	LoseReplies      atomic.Int32 // that many commits are made, but return an error
	FailsAfterCommit atomic.Bool  // the next commit is made, and then the link is down
	Resend           atomic.Bool  // each commit is sent twice, as a client does after a lost reply
	LikeRedis        bool         // replicas of e59a3d3 may share the store

	// Clock, if it is set before the replica starts, gives the store a clock of its own.
	Clock func() (time.Time, error)
}

// Load implements store.Backend.
func (l *Link) Load(ctx context.Context, queries ...store.Query) ([]store.Snapshot, error) {
	l.Loads.Add(1)
	if l.Down.Load() {
		return nil, ErrDown
	}
	snapshots, err := l.Backend.Load(ctx, queries...)
	for i := range snapshots {
		snapshots[i].KeepsMirror = l.LikeRedis
	}
	return snapshots, err
}

// Commit implements store.Backend.
func (l *Link) Commit(ctx context.Context, c store.Change) (bool, error) {
	l.Commits.Add(1)
	if l.Down.Load() || l.ReadOnly.Load() {
		return false, ErrDown
	}
	made, err := l.Backend.Commit(ctx, c)
	if l.FailsAfterCommit.Swap(false) {
		l.Down.Store(true)
		return false, ErrDown
	}
	if l.Resend.Load() {
		return l.Backend.Commit(ctx, c)
	}
	if n := l.LoseReplies.Load(); n > 0 && l.LoseReplies.CompareAndSwap(n, n-1) {
		return false, ErrDown
	}
	return made, err
}

// RenewLeases implements store.Backend.
func (l *Link) RenewLeases(ctx context.Context, leases []store.Lease) []error {
	if l.Down.Load() {
		return slices.Repeat([]error{ErrDown}, len(leases))
	}
	return l.Backend.RenewLeases(ctx, leases)
}

// Complete implements store.Completer, for a store that does.
func (l *Link) Complete(ctx context.Context, c store.Completion) error {
	return l.Backend.(store.Completer).Complete(ctx, c)
}

// Ready implements store.Backend.
func (l *Link) Ready(ctx context.Context, jobs []string) error {
	if l.Down.Load() || l.ReadOnly.Load() {
		return ErrDown
	}
	return l.Backend.Ready(ctx, jobs)
}

// sealed returns the link as a store for a Server.
func (l *Link) sealed() store.Sealed {
	if l.Clock == nil {
		return store.Seal(l)
	}
	return store.Seal(linkWithClock{l})
}

type linkWithClock struct{ *Link }

func (l linkWithClock) Now(context.Context) (time.Time, error) { return l.Clock() }
