// Package store keeps each job's lock, history, keys and ledger. A store decides
// nothing: it reads them together, and changes them if nobody else has.
package store

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"time"
)

// ErrLeaseLost is Renew's answer to a run that does not hold the lock.
var ErrLeaseLost = errors.New("the run no longer holds the job's lock")

// ErrHeld means that an open transaction is in the way. From Commit, it has locked
// the job's row, or may yet complete its run. From Renew, it keeps all others from the job too.
var ErrHeld = errors.New("an open transaction holds the job")

// ErrUnusable is in an error that no wait can cure.
var ErrUnusable = errors.New("the store cannot be used")

// Backend is safe for concurrent use, and atomic for each job.
type Backend interface {
	// Load returns a snapshot for each query.
	Load(ctx context.Context, queries ...Query) ([]Snapshot, error)
	// Commit makes all of a change, or none and reports false. After an error,
	// or a false that follows a lost reply, only a Load tells whether it was made.
	Commit(ctx context.Context, change Change) (bool, error)
	// RenewLeases extends the leases in one round trip, and returns a result for
	// each: nil, ErrLeaseLost, ErrHeld, or why it could not be renewed this time.
	RenewLeases(ctx context.Context, leases []Lease) []error
	// Ready returns nil if those jobs' changes could be written now.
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

// Completer is a Backend in which a job's own transaction can complete its run.
type Completer interface {
	// Complete marks the run's fence, unless that has another token or an earlier transaction has.
	Complete(ctx context.Context, c Completion) error
}

// Completion is one call of sqlstore.Complete.
type Completion struct {
	Job, Token string
	Repeated   bool // the run has called it before
	// Exec makes a statement in the job's transaction.
	Exec func(ctx context.Context, statement string) error
}

// Starter is a Backend that has a set-up, which is worth a wait at start.
type Starter interface {
	Start(ctx context.Context) error
}

// Adviser is a Backend that can tell what is unsafe in its set-up.
type Adviser interface {
	Warnings(ctx context.Context) []string
}

// Query says what to read beside a job's lock and ledger.
type Query struct {
	Job     string
	History int      // how many runs
	Results bool     // with their results
	Keys    []string // idempotency keys
	RunID   string   // a run that may have begun
}

// Snapshot is a job at one instant.
type Snapshot struct {
	Owner     string         // the run that holds the lock, or ""
	Ledger    string         // "" if there is none yet
	History   []Run          // newest first, as stored: see Run.SeenWith
	Succeeded map[string]Run // by key, without results
	Began     bool           // the query's RunID has begun, within Limits.RunIDTTL

	// Mirror is the ledger in the form of released replicas, in a store that they may share.
	Mirror      string
	KeepsMirror bool

	// Completed is the run of the open claim, as a success, if its transaction has committed.
	Completed *Run

	// Damage is why the job's data cannot be read. The other fields are then empty.
	Damage error
}

// Step is what a change does to its run.
type Step string

// The steps.
const (
	// Begin leases the lock to the run and records it. It fails if the lock is
	// held, the run has begun before, or a run has succeeded
	// under one of the keys.
	Begin Step = "begin"
	// Note only updates the run's record.
	Note Step = "note"
	// Finish records the run, remembers the keys for it, and frees the lock if
	// the run still holds it.
	Finish Step = "finish"
	// Undo takes back Begin for a run that never started, so that its ID may begin
	// again. If a newer run has been recorded, its own record is only updated.
	Undo Step = "undo"
)

// Change replaces a job's ledger and its mirror, provided that they still are as they were.
type Change struct {
	Job               string
	Was, Ledger       string
	WasMirror, Mirror string
	Step              Step // "" for none
	Run               Run
	Keys              []string
	KeyDigest         string // of one more key to remember, for a run that has completed

	// The tokens of the open claim before and after, or "". In a store where a
	// run can complete, a change of claim is made only if WasCompleted still
	// holds, and the old claim's run can then complete no more.
	WasToken, Token string
	WasCompleted    bool
}

// Limits bound what a Backend keeps for each job.
type Limits struct {
	Lease    time.Duration // how long the lock outlives its last renewal
	RunIDTTL time.Duration // how long it is known that a run has begun
	KeyTTL   time.Duration
	Keys     int // past this many, the oldest key is forgotten early
	History  int
}

// DefaultLimits have room for a day of keys at one run a second.
var DefaultLimits = Limits{Lease: 15 * time.Second, RunIDTTL: time.Hour, KeyTTL: 24 * time.Hour, Keys: 100_000, History: 100}

// Digest turns a caller's key into fixed text that cannot name anything else.
func Digest(key string) string {
	sum := sha256.Sum256([]byte(key))
	return hex.EncodeToString(sum[:])
}

// Sealed is a Backend in a form that users can pass around, but neither call
// nor implement.
type Sealed interface{ open() Backend }

type sealed struct{ backend Backend }

func (s sealed) open() Backend { return s.backend }

// Seal hides b's methods.
func Seal(b Backend) Sealed { return &sealed{b} }

// Open undoes Seal.
func Open(s Sealed) Backend { return s.open() }
