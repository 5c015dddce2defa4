// Package store defines where the jobs' state is kept, and has the store in memory.
//
// For each job a store holds:
//   - the ledger, a JSON text that the store does not interpret;
//   - the lock, which one run at a time holds on a lease that it must keep renewing;
//   - the history, a record of each recent run;
//   - the idempotency keys under which runs have succeeded, and the IDs of recent runs.
//
// A store makes no decisions. The engine loads a job's state, works out a change,
// and commits it. The commit is made only if the ledger is still the one that was
// loaded, so of two replicas that race, one must load again.
package store

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"time"
)

// ErrLeaseLost is the result of renewing the lease of a run that does not hold the lock.
var ErrLeaseLost = errors.New("the run no longer holds the job's lock")

// ErrHeld means that someone else's open transaction is in the way.
//
// From Commit, that transaction has locked the job's row, or has called Complete
// and may yet commit. From RenewLeases, it also keeps every other replica from
// taking the job, so the run may go on.
var ErrHeld = errors.New("an open transaction holds the job")

// ErrUnusable is wrapped by errors that waiting will not cure, such as tables of a newer format.
var ErrUnusable = errors.New("the store cannot be used")

// Backend is a store. It is safe for concurrent use. Each call is atomic for one
// job, but not across jobs.
type Backend interface {
	// Load returns a snapshot for each query.
	Load(ctx context.Context, queries ...Query) ([]Snapshot, error)
	// Commit makes all of a change and reports true, or makes none of it and reports false.
	//
	// After an error, the change may or may not have been made. It may also have
	// been made despite a false, if a client sent it again after a lost reply. Only
	// a Load can tell.
	Commit(ctx context.Context, change Change) (bool, error)
	// RenewLeases extends the leases in one round trip, and returns a result for
	// each: nil, ErrLeaseLost, ErrHeld, or why it could not be renewed this time.
	RenewLeases(ctx context.Context, leases []Lease) []error
	// Ready returns nil if runs of those jobs could be stored now. It leaves the store as it was.
	Ready(ctx context.Context, jobs []string) error
	// Limits returns the limits that the store applies.
	Limits() Limits
}

// Lease names the run that holds a job's lock.
type Lease struct {
	Job   string `json:"job"`
	RunID string `json:"run_id"`
}

// Clock is a Backend whose server has a clock of its own.
type Clock interface {
	// Now asks the server for the time.
	Now(ctx context.Context) (time.Time, error)
}

// Completer is a Backend in which a job's own transaction can record that its run has succeeded.
//
// It keeps a fence for each job: a row with the token of the open run, and the
// time of that run's completion. Closing a run replaces the token, so a run that
// another replica has closed cannot complete.
type Completer interface {
	// Complete records a completion on the job's fence. It fails if the fence has
	// another run's token, or if an earlier transaction has completed this run.
	Complete(ctx context.Context, c Completion) error
}

// Completion is one call of sqlstore.Complete.
type Completion struct {
	Job      string
	Token    string // of the run that completes
	Repeated bool   // the run has called Complete before
	// Exec runs a statement in the job's transaction.
	Exec func(ctx context.Context, statement string) error
}

// Starter is a Backend that needs setting up, such as by creating tables.
type Starter interface {
	// Start waits for the set-up, so that a mistake in it stops the program's start.
	Start(ctx context.Context) error
}

// Adviser is a Backend that can check its server's settings.
type Adviser interface {
	// Warnings describes each setting that can lose, repeat or cancel a run.
	Warnings(ctx context.Context) []string
}

// Query says what to read beside a job's lock and ledger, which are always read.
type Query struct {
	Job     string
	History int      // how many of the latest runs to read
	Results bool     // whether to include those runs' results
	Keys    []string // idempotency keys to look up
	RunID   string   // a run ID to look up, or ""
}

// Snapshot is a job's state at one instant.
type Snapshot struct {
	Owner     string         // the ID of the run that holds the lock, or "" if its lease has expired or there is none
	Ledger    string         // "" if there is none yet
	History   []Run          // newest first, as stored: see Run.SeenWith
	Succeeded map[string]Run // for each of the query's keys that has succeeded, its run without the result
	Began     bool           // the query's RunID has begun, within Limits.RunIDTTL

	// Mirror is a copy of the ledger in the form that cd52032 reads and writes.
	// KeepsMirror is true for Redis, the only store that such a replica can share.
	Mirror      string
	KeepsMirror bool

	// Completed is set if the open run's transaction has called Complete and
	// committed. It is that run's record, as a success.
	Completed *Run

	// Damage is why the job's data cannot be read. The other fields are then empty.
	Damage error
}

// Step is what a change does to its run.
type Step string

// The steps.
const (
	// Begin gives the run the lock, and adds it to the history. The change is not
	// made if the lock is held, if the run's ID has begun before, or if a run has
	// succeeded under one of the keys.
	Begin Step = "begin"
	// Note only updates the run's record.
	Note Step = "note"
	// Finish updates the run's record, stores the keys as having succeeded, and
	// frees the lock if the run still holds it.
	Finish Step = "finish"
	// Undo takes back Begin for a run that never started, so that its ID may begin
	// again. It removes the run's record, or only updates it if there is a newer one.
	Undo Step = "undo"
)

// Change replaces a job's ledger and its mirror, and takes a step with one run.
// Each field that starts with Was has the value that was loaded. The change is
// made only if those still hold.
type Change struct {
	Job               string
	Was, Ledger       string
	WasMirror, Mirror string
	Step              Step // "" for none
	Run               Run
	Keys              []string // idempotency keys: see Begin and Finish

	// KeyDigest is one more key for Finish, as its Digest. A replica that finishes
	// another's completed run knows that run's key only in this form.
	KeyDigest string

	// WasToken and Token are the open run's token before and after, or "" for none.
	// Only a Completer uses them and WasCompleted. If the tokens differ:
	//   - the change is not made if the old run has completed since it was loaded;
	//   - with no step, it is not made while the old run's lease is still good;
	//   - once it is made, the old run has lost the lock and can no longer complete.
	WasToken, Token string
	WasCompleted    bool
}

// Limits bound what a Backend keeps for each job.
type Limits struct {
	Lease    time.Duration // how long the lock outlives its last renewal
	RunIDTTL time.Duration // how long the ID of a run that has begun is kept
	KeyTTL   time.Duration // how long an idempotency key that has succeeded is kept
	Keys     int           // past this many keys, the oldest is forgotten early
	History  int           // how many runs are kept
}

// DefaultLimits have room for a day of keys at one run a second.
var DefaultLimits = Limits{Lease: 15 * time.Second, RunIDTTL: time.Hour, KeyTTL: 24 * time.Hour, Keys: 100_000, History: 100}

// Digest returns the SHA-256 of an idempotency key, in hex. Stores use it in place
// of the key, so that a caller's text never becomes part of a name in the store.
func Digest(key string) string {
	sum := sha256.Sum256([]byte(key))
	return hex.EncodeToString(sum[:])
}

// Sealed is a Backend that users of the library can pass around, but neither call
// nor implement. That keeps Backend out of the public API.
type Sealed interface{ open() Backend }

type sealed struct{ backend Backend }

func (s sealed) open() Backend { return s.backend }

// Seal hides b's methods.
func Seal(b Backend) Sealed { return &sealed{b} }

// Open undoes Seal.
func Open(s Sealed) Backend { return s.open() }
