package machinecron

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/internal/ledger"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/internal/store"
)

// lateReport is how long a run whose lease has lapsed may still report. If the
// cause was an outage of the store, its replica is alive and trying to.
const lateReport = 3 * time.Second

// request is a caller's wish for a run.
type request struct {
	job     *job
	machine string
	runID   string
	key     string // "" for none
	due     bool   // for the due tick
}

// verdict is what became of a request. With only dueAt, nothing was due.
type verdict struct {
	started  *execution
	replay   *store.Run // it has succeeded under the key
	repeated bool       // this very request has begun a run before
	busy     bool
	lapsed   bool // an earlier run has lost its lease, and may yet report
	dueAt    time.Time
}

// begin decides a request, and starts the run if there is to be one. After an
// error, nothing has run.
func (s *Server) begin(ctx context.Context, r request) (verdict, error) {
	if !s.enter() {
		return verdict{}, errShutdown
	}
	defer s.work.Done()
	e, asked := newExecution(r), tickOf(r.job.Name, r.key)
	q := &store.Query{RunID: r.runID, Keys: r.job.spellings(r.key, asked)}

	var result verdict
	waited := false // for a late report
	decide := func(v *view) store.Change {
		if result = (verdict{}); v.ledger.Holds(e.token) { // our commit was made, and its reply lost
			result.started = e
			return store.Change{}
		}
		v.credit(v.Succeeded)
		if result.lapsed = !waited && v.Owner == "" && v.ledger.Open != nil; result.lapsed {
			return store.Change{}
		}
		v.due = v.ledger.Review(v.Owner)
		tick := asked
		if r.due {
			tick = v.due.Tick
		}
		if result = v.obstacle(r, q.Keys); result.repeated || result.replay != nil || result.busy || (r.due && tick.IsZero()) {
			return store.Change{}
		}
		e.claim(v.ledger, tick, r.due)
		result.started, q.Keys = e, r.job.spellings(r.key, tick)
		return store.Change{Step: store.Begin, Run: e.run, Keys: q.Keys}
	}
	err := s.update(ctx, r.job, q, decide)
	if err == nil && result.lapsed {
		if !sleep(s.accepting, lateReport) {
			return verdict{}, errShutdown
		}
		waited = true
		err = s.update(ctx, r.job, q, decide)
	}

	switch {
	case err == nil && result.started != nil:
		r.job.active.Store(e)
		s.work.Go(func() { s.execute(ctx, e) })
	case err != nil && e.run.Outcome != "":
		s.work.Go(func() { s.withdraw(e) })
	}
	return result, err
}

// obstacle returns what stands in the way of a new run, if anything does.
func (v *view) obstacle(r request, keys []string) verdict {
	result := verdict{repeated: v.Began, dueAt: v.due.At}
	for _, key := range keys {
		if run, ok := v.Succeeded[key]; ok && !r.due && (result.replay == nil || key == r.key) {
			result.replay = &run
		}
	}
	result.busy = v.Owner != "" && !result.repeated && result.replay == nil && (!r.due || !v.due.Tick.IsZero())
	return result
}

func newRunID() string { return "run_" + rand.Text() }

func (e *execution) claim(l *ledger.Ledger, tick time.Time, counted bool) {
	e.began = time.Now()
	e.run.Tick, e.run.StartedAt, e.run.Outcome = tick, e.began.UTC(), store.Running
	e.run.Attempt = l.Begin(ledger.Claim{RunID: e.run.ID, Token: e.token, Tick: tick, Counted: counted})
}

// withdraw cleans up after a commit that failed but may have been made, so that
// a run that never started costs neither a lease nor an attempt.
func (s *Server) withdraw(e *execution) {
	run := e.run
	run.Outcome, run.Reason = store.Cancelled, "it never started, since the store did not answer in time"
	for sleep(s.accepting, retryRecord) {
		if s.update(s.accepting, e.job, &store.Query{}, func(v *view) store.Change {
			if !v.ledger.Holds(e.token) {
				return store.Change{}
			}
			v.ledger.Withdraw()
			v.ledger.End(e.token, run)
			return store.Change{Step: store.Finish, Run: run}
		}) == nil {
			return
		}
	}
}
