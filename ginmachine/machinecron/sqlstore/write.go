package sqlstore

import (
	"encoding/json"
	"slices"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// write is a change in the forms that the tables have.
type write struct {
	Job    string     `json:"job"`
	Was    string     `json:"was"`
	Ledger string     `json:"ledger"`
	Step   store.Step `json:"step"`
	RunID  string     `json:"run_id"`
	Record string     `json:"record"` // the run without its result
	Result string     `json:"result"` // "" for none
	Keys   []string   `json:"keys"`   // their names, each once
	Began  string     `json:"began"`  // the name of the run's mark

	MovesFence   bool   `json:"moves_fence"` // it closes a claim, or opens one
	Token        string `json:"token"`
	WasCompleted bool   `json:"was_completed"`
}

// writeResult is what became of a write.
type writeResult string

const (
	made        writeResult = "made"
	stale       writeResult = "stale"
	fenceLocked writeResult = "fence_locked" // by a transaction that has called Complete
	rowLocked   writeResult = "row_locked"   // by another transaction, which is most often another replica's write
)

// endsRun reports whether the write is a run's last, after which its job's old rows are removed.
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
