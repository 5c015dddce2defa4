package ledger

import (
	"maps"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// The methods in this file take over what a replica of an earlier release has
// recorded in its own way. Only package compat calls them.

// AdoptPosition starts a new ledger on a schedule whose ticks are settled through that time.
func (l *Ledger) AdoptPosition(s Schedule, through time.Time) {
	l.EnqueuedThrough = through
	l.Source = Source{Schedule: s, Since: through}
}

// AdoptReplaced adds a schedule that the job had at some earlier time.
func (l *Ledger) AdoptReplaced(s Schedule) {
	l.Replaced = append(l.Replaced, ReplacedSource{Source: Source{Schedule: s}})
}

// AdoptTotals replaces the totals of a new ledger.
func (l *Ledger) AdoptTotals(totals Totals) {
	l.Totals = totals
	if len(l.Losses) > 0 {
		l.LastLoss = l.Losses[0].Last // when it was found is not known
	}
}

// UpdateTotals replaces the totals with those that another replica has added to.
func (l *Ledger) UpdateTotals(totals Totals) {
	if totals.Missed > l.Missed || totals.Failed > l.Failed {
		l.LastLoss = l.now
		l.Events.LostElsewhere = true
	}
	if !maps.Equal(totals.Runs, l.Runs) {
		l.LastRun = nil // a later run has ended there
	}
	l.Totals = totals
}

// AdoptOpenRun replaces the open run, or closes it for nil. If it is still the
// same run, the fields that the other replica does not know are kept.
func (l *Ledger) AdoptOpenRun(run *OpenRun) {
	if run != nil && l.IsOpen(run.Token) {
		l.MarkStuck(run.StuckAs)
		return
	}
	l.Open = run
}

// AdoptSettled settles the ticks in (after, until], and ends any failure.
func (l *Ledger) AdoptSettled(after, until time.Time) {
	l.Queue = l.Queue.without(after, until)
	l.EnqueuedThrough = later(l.EnqueuedThrough, until)
	l.FailedTick = time.Time{}
}

// AdoptFailedTick makes the job failing because of that tick.
func (l *Ledger) AdoptFailedTick(tick time.Time) { l.FailedTick = tick }

// AdoptUnservedSince replaces UnservedSince.
func (l *Ledger) AdoptUnservedSince(t time.Time) { l.UnservedSince = t }

// AdoptTries replaces the tries of a tick, if a stretch of the queue begins with it.
func (l *Ledger) AdoptTries(tick time.Time, tries Tries) {
	own := l.Queue.TriesOf(tick)
	if own == nil {
		return
	}
	*own = tries
	if !tries.RetryAt.IsZero() {
		l.FailedTick = tick
	}
}

// AdoptLastRun sets LastRun from the record of a finished run.
func (l *Ledger) AdoptLastRun(run store.Run) {
	willBeRetried := run.Outcome == store.Cancelled && l.Owes(run.Tick)
	l.LastRun = &Ending{Tick: run.Tick, Failed: run.Outcome != store.Succeeded && !willBeRetried}
}
