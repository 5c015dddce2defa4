package ledger

import (
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// A ledger keeps the latest recentRequests rerun requests. It also keeps older
// ones that still have ticks to run, up to maxRequests in all.
const (
	recentRequests = 20
	maxRequests    = 100
)

// RerunRequest is an operator's request for reruns, with what has become of its ticks.
// Each tick is in Pending or in one of the tally's counts.
type RerunRequest struct {
	wire.RerunTally
	At time.Time `json:"at"`
	// Pending has the ticks that have no result yet. All of them are in Ledger.Reruns.
	Pending Queue `json:"pending,omitempty"`
}

// rerunResult is how a tick has left the reruns.
type rerunResult int

const (
	rerunSucceeded rerunResult = iota
	rerunFailed
	rerunDropped
)

// RerunTallies returns a copy of the recent requests' tallies, newest first.
func (l *Ledger) RerunTallies() (tallies []wire.RerunTally) {
	for _, request := range l.RerunRequests {
		tallies = append(tallies, request.RerunTally)
	}
	return tallies
}

func (l *Ledger) addRerunRequest(id string, ticks Queue) {
	kept := []RerunRequest{{RerunTally: wire.RerunTally{ID: id, Ticks: ticks.Count()}, At: l.now, Pending: ticks}}
	for _, old := range l.RerunRequests {
		if len(kept) < recentRequests || (len(old.Pending) > 0 && len(kept) < maxRequests) {
			kept = append(kept, old)
		}
	}
	l.RerunRequests = kept
}

// rerunAskedAt returns when a tick's rerun was last asked for, or zero if that is not known.
func (l *Ledger) rerunAskedAt(tick time.Time) time.Time {
	for _, request := range l.RerunRequests {
		if request.Pending.Has(tick) {
			return request.At
		}
	}
	return time.Time{}
}

// endRerun takes one tick out of the reruns, if it is there.
func (l *Ledger) endRerun(tick time.Time, result rerunResult) {
	l.filterReruns(func(q Queue) Queue { return q.withoutTick(tick) }, result)
}

// filterReruns keeps the reruns that keep returns. Each request counts its
// other ticks under result. No tick leaves the reruns in any other way.
func (l *Ledger) filterReruns(keep func(Queue) Queue, result rerunResult) {
	l.Reruns = keep(l.Reruns)
	for i := range l.RerunRequests {
		request := &l.RerunRequests[i]
		left := keep(request.Pending)
		ended := request.Pending.Count() - left.Count()
		request.Pending = left
		switch result {
		case rerunSucceeded:
			request.Succeeded += ended
		case rerunFailed:
			request.Failed += ended
		case rerunDropped:
			request.Dropped += ended
		}
	}
}
