package engine

import (
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/compat"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// RunRequest is a caller's request for a run.
type RunRequest struct {
	Job     *Job
	Machine string
	RunID   string
	Key     string // "" for none
	Due     bool   // run the tick that is due, if there is one

	token string // identifies its run in the ledger
}

// Verdict is what becomes of a RunRequest.
type Verdict int

// The verdicts.
const (
	NothingDue Verdict = iota
	Started
	Replayed // a run has succeeded under the key
	Repeated // this very request has begun a run before
	Busy     // another run holds the job
	Paused
)

// Decision is a verdict, and what goes with it.
type Decision struct {
	Verdict   Verdict
	Run       store.Run  // for Started and Replayed
	Execution *Execution // for Started, once Begin returns
	DueAt     time.Time  // for NothingDue
}

// keys returns the idempotency keys under which a run for that tick may have succeeded.
func (r RunRequest) keys(tick time.Time) []string {
	return compat.Spellings(r.Job.Name, r.Key, tick, r.Job.Zone())
}

func (r RunRequest) namedTick() time.Time { return wire.TickOf(r.Job.Name, r.Key) }

// decide works out what a request leads to. It changes only the state's ledger.
func (r RunRequest) decide(s *jobState) (Decision, store.Change) {
	if s.ledger.IsOpen(r.token) { // this request's write was made, and the store's reply was lost
		return r.started(s), store.Change{}
	}
	due := s.due
	earlier, replayed := r.earlierSuccess(s)
	switch {
	case s.Began:
		return Decision{Verdict: Repeated}, store.Change{}
	case replayed:
		return Decision{Verdict: Replayed, Run: earlier}, store.Change{}
	case r.Due && due.Tick.IsZero():
		return Decision{Verdict: NothingDue, DueAt: due.At}, store.Change{}
	case s.ledger.Paused != nil:
		return Decision{Verdict: Paused}, store.Change{}
	case s.Owner != "":
		return Decision{Verdict: Busy}, store.Change{}
	}

	open := ledger.OpenRun{RunID: r.RunID, Token: r.token, Tick: r.namedTick(), UsesAttempt: r.Due}
	if r.Due {
		open.Tick = due.Tick
	}
	if r.Key != "" {
		open.KeyDigest = store.Digest(r.Key)
	}
	s.ledger.Begin(open)
	decision := r.started(s)
	change := store.Change{Step: store.Begin, Run: decision.Run}
	switch {
	case r.Due && due.Rerun: // a rerun runs although its tick has succeeded before
	case s.KeepsMirror:
		change.Keys = r.keys(open.Tick)
	default: // no replica of e59a3d3 shares this store, so a tick's key has one spelling
		change.Keys = wire.KeysOf(r.Job.Name, r.Key, open.Tick)
	}
	return decision, change
}

// earlierSuccess prefers the run that succeeded under the caller's own spelling of the key.
func (r RunRequest) earlierSuccess(s *jobState) (store.Run, bool) {
	for _, key := range append([]string{r.Key}, r.keys(r.namedTick())...) {
		if run, ok := s.Succeeded[key]; ok {
			return run, true
		}
	}
	return store.Run{}, false
}

// started describes the open run, which is this request's.
func (r RunRequest) started(s *jobState) Decision {
	return Decision{Verdict: Started, Run: store.Run{
		ID:        r.RunID,
		Job:       r.Job.Name,
		Tick:      s.ledger.Open.Tick,
		Attempt:   s.ledger.Open.Attempt,
		MachineID: r.Machine,
		StartedAt: s.now.UTC(),
		Outcome:   store.Running,
	}}
}
