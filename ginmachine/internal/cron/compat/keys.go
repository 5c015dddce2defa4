// Package compat holds the code that exists only so that replicas of earlier
// releases can share a store with this one.
//
//   - e59a3d3 keeps no ledger. It leaves only runs and idempotency keys, in Redis.
//   - cd52032 keeps a cursor for each schedule, in Redis. See [Mirror].
//   - 68b889e and 30d7acd share the ledger, but drop its newer fields when they write.
package compat

import (
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// A tick that has waited for backlogAge may have been run by a replica of e59a3d3,
// which leaves only its key. The keys of up to backlogTicks such ticks are looked up.
const (
	backlogAge   = time.Second
	backlogTicks = 32
)

// BacklogKeys returns the keys that would show waiting ticks to have succeeded.
func BacklogKeys(job string, l *ledger.Ledger) []string {
	var keys []string
	for _, tick := range l.Backlog(backlogAge, backlogTicks) {
		keys = append(keys, wire.TickKey(job, tick))
	}
	return keys
}

// Spellings returns a run's keys, and other likely spellings of its tick's key.
// A replica of e59a3d3 stores a key exactly as its caller wrote it.
func Spellings(job, key string, tick time.Time, zone *time.Location) []string {
	keys := wire.KeysOf(job, key, tick)
	if tick.IsZero() || tick.Nanosecond() != 0 {
		return keys
	}
	return append(keys,
		`"`+wire.TickKey(job, tick)+`"`,
		job+"@"+tick.Format("2006-01-02T15:04:05.000Z"),
		job+"@"+tick.Format("2006-01-02T15:04:05-07:00"),
		job+"@"+tick.In(zone).Format(time.RFC3339),
	)
}

// CreditKeys settles the ticks that have succeeded under their keys.
func CreditKeys(job string, l *ledger.Ledger, succeeded map[string]store.Run) {
	for key, run := range succeeded {
		run.Tick = wire.TickOf(job, key)
		l.SettleIfSucceeded(run)
	}
}

// CreditHistory takes the time of the last success from runs that no ledger has seen.
func CreditHistory(l *ledger.Ledger, history []store.Run) {
	for _, run := range history {
		run.Tick = time.Time{} // only its key or the ledger settles a tick
		l.SettleIfSucceeded(run)
	}
}

// LastRunDepth is how many runs AdoptLastRun needs. The newest may still be running.
const LastRunDepth = 2

// AdoptLastRun takes how the latest run ended from the history, if an earlier
// release has left the ledger without that. It looks at the same number of runs
// however many it is given, so that all readers agree.
func AdoptLastRun(l *ledger.Ledger, history []store.Run) {
	for _, run := range history[:min(len(history), LastRunDepth)] {
		if run.Outcome == store.Running {
			continue
		}
		if l.LastRun == nil || run.Attempt == 0 { // e59a3d3 numbers no attempts
			l.AdoptLastRun(run)
		}
		return
	}
}

// MayHaveAnotherID reports whether a run may be the one that a machine has just
// asked for. A replica of e59a3d3 ignores the ID that a caller proposes.
func MayHaveAnotherID(run store.Run, machine string) bool {
	if run.Attempt != 0 || run.MachineID != machine {
		return false
	}
	return run.Outcome == store.Running || time.Since(run.EndedAt()) < time.Minute
}
