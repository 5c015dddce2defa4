package sqlstore

import (
	"encoding/json"
	"slices"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// write is a store.Change with its values as the tables hold them. PostgreSQL is sent it as JSON.
type write struct {
	Job    string     `json:"job"`
	Was    string     `json:"was"`
	Ledger string     `json:"ledger"`
	Step   store.Step `json:"step"`
	RunID  string     `json:"run_id"`
	Record string     `json:"record"` // the run without its result
	Result string     `json:"result"` // "" for none
	Keys   []string   `json:"keys"`   // the keys' names in cron_keys, each once
	Began  string     `json:"began"`  // the name of the run's ID in cron_keys

	MovesFence   bool   `json:"moves_fence"` // it opens or closes a run, so the fence gets Token
	Token        string `json:"token"`
	WasCompleted bool   `json:"was_completed"`
}

// writeResult is what became of a write.
type writeResult string

const (
	made        writeResult = "made"
	stale       writeResult = "stale"        // something that it depends on has changed
	fenceLocked writeResult = "fence_locked" // by a job's transaction, which has called Complete
	rowLocked   writeResult = "row_locked"   // most often by another replica's write, so it is worth trying again
)

// endsRun reports whether the write finishes a run, or closes it as abandoned.
func (w write) endsRun() bool { return w.Step == store.Finish || (w.MovesFence && w.Token == "") }

func newWrite(c store.Change) (write, error) {
	keys := []string{}
	if c.KeyDigest != "" {
		keys = append(keys, keyName(c.KeyDigest))
	}
	for _, key := range c.Keys {
		keys = append(keys, keyName(store.Digest(key)))
	}
	slices.Sort(keys)
	record, err := json.Marshal(c.Run.WithoutResult())
	return write{
		Job:          c.Job,
		Was:          c.Was,
		Ledger:       c.Ledger,
		Step:         c.Step,
		RunID:        c.Run.ID,
		Record:       string(record),
		Result:       string(c.Run.Result),
		Keys:         slices.Compact(keys),
		Began:        beganName(c.Run.ID),
		MovesFence:   c.Token != c.WasToken,
		Token:        c.Token,
		WasCompleted: c.WasCompleted,
	}, err
}
