// Package compat holds all that exists only so that released replicas can share
// a Redis with this one. There are two kinds. The first keeps no ledger, and
// leaves only runs and keys. The second keeps a cursor for each schedule.
package compat

import (
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// A tick that has waited this long may have been run by a replica that keeps no
// ledger, and left only its key. This many such ticks are looked up.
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

// Spellings returns a run's keys, and the other likely ways in which a replica
// without a ledger was given its tick. That knows a key only letter for letter.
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
		l.Credit(run)
	}
}

// CreditHistory takes the time of the last success from runs that no ledger has seen.
func CreditHistory(l *ledger.Ledger, history []store.Run) {
	for _, run := range history {
		run.Tick = time.Time{} // only its key or the ledger settles a tick
		l.Credit(run)
	}
}

// MayHaveAnotherID reports whether a run may be the one that a machine has just
// asked for. A replica without a ledger ignores the ID that a caller proposes.
func MayHaveAnotherID(run store.Run, machine string) bool {
	if run.Attempt != 0 || run.MachineID != machine {
		return false
	}
	return run.Outcome == store.Running || time.Since(run.EndedAt()) < time.Minute
}
