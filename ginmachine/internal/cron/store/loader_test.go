package store_test

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

func TestLoadsAreSplitAndMergedByTheirWeight(t *testing.T) {
	for _, tc := range []struct {
		name    string
		loads   []int // the number of jobs in each, in the order in which they arrive
		history int
		want    []int // the number of jobs in each round trip
	}{
		{name: "a large load is split", loads: []int{2500}, want: []int{1000, 1000, 500}},
		{name: "with history it is split sooner", loads: []int{450}, history: 1, want: []int{200, 200, 50}},
		{name: "loads are merged while they fit", loads: []int{1, 600, 600, 400}, want: []int{1, 1000, 600}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var got []int
				loader := store.NewLoader("the server", func(queries []store.Query) (snapshots []store.Snapshot, _ error) {
					got = append(got, len(queries))
					time.Sleep(time.Millisecond)
					for _, q := range queries {
						snapshots = append(snapshots, store.Snapshot{Ledger: q.Job})
					}
					return snapshots, nil
				})
				var calls sync.WaitGroup
				for call, jobs := range tc.loads {
					queries := make([]store.Query, jobs)
					for i := range queries {
						queries[i] = store.Query{Job: fmt.Sprint(call, "-", i), History: tc.history}
					}
					calls.Go(func() {
						snapshots, err := loader.Load(t.Context(), queries...)
						if !slices.EqualFunc(snapshots, queries, func(s store.Snapshot, q store.Query) bool { return s.Ledger == q.Job }) {
							t.Errorf("load %d got other snapshots than its own, and %v", call, err)
						}
					})
					synctest.Wait()
				}
				calls.Wait()
				if !slices.Equal(got, tc.want) {
					t.Errorf("got %v, want %v", got, tc.want)
				}
			})
		})
	}
}
