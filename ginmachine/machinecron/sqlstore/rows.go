package sqlstore

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// The table cron_keys holds both idempotency keys and the IDs of runs that have
// begun. These two functions return the name of the row for each.
func keyName(digest string) string  { return "key:" + digest }
func beganName(runID string) string { return "began:" + runID }

// A load statement is given two JSON lists: an askedJob for each query, and an
// askedName for each row of cron_keys to look up. N is the index of the query.
type (
	askedJob struct {
		N       int    `json:"n"`
		Job     string `json:"job"`
		History int    `json:"history"`
		Results bool   `json:"results"`
	}
	askedName struct {
		N    int    `json:"n"`
		Job  string `json:"job"`
		Name string `json:"name"`
	}
)

func toJSON[T askedJob | askedName | write | store.Lease | string](list []T) string {
	data, _ := json.Marshal(append([]T{}, list...)) // these always encode
	return string(data)
}

func encodeQueries(queries []store.Query) (jobs, names string) {
	var askedJobs []askedJob
	var askedNames []askedName
	for n, q := range queries {
		askedJobs = append(askedJobs, askedJob{n, q.Job, q.History, q.Results})
		if q.RunID != "" {
			askedNames = append(askedNames, askedName{n, q.Job, beganName(q.RunID)})
		}
		for _, key := range q.Keys {
			askedNames = append(askedNames, askedName{n, q.Job, keyName(store.Digest(key))})
		}
	}
	return toJSON(askedJobs), toJSON(askedNames)
}

// loadedRow is a row that a load statement returns. It is one part of the snapshot
// for query number n. What its other columns hold depends on the part, as below. A
// job's runs come newest first. The part "standby" means that the server is one.
//
//	part       number        first   second
//	standby
//	job                      owner   ledger
//	completed  completed_at          record
//	run        seq           result  record
//	key                      name    record
type loadedRow struct {
	n             int
	part          string
	number        int64
	first, second string
}

func (r *loadedRow) columns() []any { return []any{&r.n, &r.part, &r.number, &r.first, &r.second} }

func decodeSnapshots(queries []store.Query, rows []loadedRow) []store.Snapshot {
	snapshots := make([]store.Snapshot, len(queries))
	for _, r := range rows {
		if snapshots[r.n].Damage != nil {
			continue
		}
		if err := r.addTo(&snapshots[r.n], queries[r.n]); err != nil {
			snapshots[r.n] = store.Snapshot{Damage: err}
		}
	}
	return snapshots
}

// addTo adds the row's part to the snapshot for its query.
func (r loadedRow) addTo(s *store.Snapshot, q store.Query) error {
	switch r.part {
	case "job":
		s.Owner = r.first
		s.Ledger = r.second
	case "completed":
		run, err := r.decodeRun()
		run.Outcome = store.Succeeded
		run.DurationMs = max(time.UnixMilli(r.number).Sub(run.StartedAt).Milliseconds(), 0)
		s.Completed = &run
		return err
	case "run":
		run, err := r.decodeRun()
		if r.first != "" {
			run.Result = json.RawMessage(r.first)
		}
		s.History = append(s.History, run)
		return err
	case "key":
		return r.addKey(s, q)
	}
	return nil
}

func (r loadedRow) addKey(s *store.Snapshot, q store.Query) error {
	if r.first == beganName(q.RunID) {
		s.Began = true
		return nil
	}
	run, err := r.decodeRun()
	if s.Succeeded == nil {
		s.Succeeded = map[string]store.Run{}
	}
	for _, key := range q.Keys {
		if keyName(store.Digest(key)) == r.first {
			s.Succeeded[key] = run
		}
	}
	return err
}

func (r loadedRow) decodeRun() (run store.Run, _ error) {
	if err := json.Unmarshal([]byte(r.second), &run); err != nil {
		return run, fmt.Errorf("a stored run is not in format version 1: %w", err)
	}
	return run, nil
}
