package ledger

// Checkpoint holds the parts of a ledger that only move forward. A replica keeps
// the latest one that it has seen, to notice a store that has gone back in time.
// Every release preserves these parts, so a deploy raises no false alarm.
type Checkpoint struct {
	endings int64 // finished runs and lost ticks
	lastAct Act
}

// Checkpoint returns the ledger's own.
func (l *Ledger) Checkpoint() Checkpoint {
	c := Checkpoint{endings: l.Missed + l.Failed}
	for _, runs := range l.Runs {
		c.endings += runs
	}
	if len(l.Acts) > 0 {
		c.lastAct = l.Acts[0]
	}
	return c
}

// IsBehind reports whether the ledger lacks a run, a loss or an act that it had at the checkpoint.
func (l *Ledger) IsBehind(seen Checkpoint) bool {
	if l.Checkpoint().endings < seen.endings {
		return true
	}
	if seen.lastAct.Token == "" || l.HasAct(seen.lastAct.Token) {
		return false
	}
	pushedOutByNewerActs := len(l.Acts) == maxActs && !l.Acts[maxActs-1].At.Before(seen.lastAct.At)
	return !pushedOutByNewerActs
}
