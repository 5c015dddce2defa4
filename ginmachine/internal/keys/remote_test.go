package keys

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// A background refresh that never comes is what a paused process sees.
func TestKeysThatAgedWithNoRefreshAreFetchedOnDemandAtMostOnceInTenSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var fetches atomic.Int64
		var down atomic.Bool
		errDown := errors.New("the server is down")
		source := must(Fetch(t.Context(), Options{
			Refresh: 1000 * time.Hour,
			MaxAge:  time.Hour,
			Logger:  slog.New(slog.DiscardHandler),
			Get: func(context.Context) ([]byte, error) {
				fetches.Add(1)
				time.Sleep(time.Second)
				if down.Load() {
					return nil, errDown
				}
				return []byte(`{"keys":[` + jwk(firstKey(), `"kid":"a"`) + `]}`), nil
			},
		}))
		defer source.Close()
		want := func(wantErr error, wantFetches int64) {
			t.Helper()
			var requests sync.WaitGroup
			for range 20 {
				requests.Go(func() {
					if set, err := source.CurrentOrFetch(t.Context()); !errors.Is(err, wantErr) || (set == nil) != (err != nil) {
						t.Errorf("got %v, want %v", err, wantErr)
					}
				})
			}
			requests.Wait()
			if got := fetches.Load(); got != wantFetches {
				t.Errorf("got %d fetches, want %d", got, wantFetches)
			}
		}
		want(nil, 1)
		time.Sleep(2 * time.Hour)
		want(nil, 2)

		time.Sleep(2 * time.Hour)
		down.Store(true)
		want(errDown, 3)
		down.Store(false)
		time.Sleep(8 * time.Second)
		want(errDown, 3)
		time.Sleep(time.Second)
		want(nil, 4)
	})
}
