package store

import (
	"context"
	"slices"
)

const (
	// MaxBatch is how many jobs are read or written in one round trip.
	MaxBatch = 1000
	// A query for a job's history returns far more data, so it counts as this many jobs.
	historyWeight = 5
)

// Loader implements Backend.Load for a store on a server. It merges concurrent
// loads into one round trip, and splits a load that is too large for one.
type Loader struct{ batcher Batcher[[]Query, []Snapshot] }

// NewLoader returns a Loader that calls load for each round trip. That must
// return a snapshot for each query, or an error, within the Timeout.
func NewLoader(server string, load func([]Query) ([]Snapshot, error)) *Loader {
	l := &Loader{}
	l.batcher.Server = server
	l.batcher.NewBatch = newLoadBatch
	l.batcher.Send = func(lists [][]Query) (replies [][]Snapshot, _ error) {
		snapshots, err := load(slices.Concat(lists...))
		if err != nil {
			return nil, err
		}
		for _, list := range lists {
			replies = append(replies, snapshots[:len(list)])
			snapshots = snapshots[len(list):]
		}
		return replies, nil
	}
	return l
}

// Load returns a snapshot for each query.
func (l *Loader) Load(ctx context.Context, queries ...Query) ([]Snapshot, error) {
	snapshots := make([]Snapshot, 0, len(queries))
	for some := range slices.Chunk(queries, MaxBatch/weightOfEach(queries)) {
		loaded, err := l.batcher.Do(ctx, some)
		if err != nil {
			return nil, err
		}
		snapshots = append(snapshots, loaded...)
	}
	return snapshots, nil
}

func newLoadBatch() func([]Query) bool {
	room := MaxBatch
	return func(queries []Query) bool {
		weight := len(queries) * weightOfEach(queries)
		if weight > room {
			return false
		}
		room -= weight
		return true
	}
}

func weightOfEach(queries []Query) int {
	if slices.ContainsFunc(queries, func(q Query) bool { return q.History > 0 }) {
		return historyWeight
	}
	return 1
}
