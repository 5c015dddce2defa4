package store_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// echo returns a Batcher whose server takes a while to return each request, and the batches that it was sent.
func echo(delay time.Duration, err error) (*store.Batcher[int, int], *[][]int) {
	var batches [][]int
	return &store.Batcher[int, int]{Server: "the echo", Send: func(requests []int) ([]int, error) {
		batches = append(batches, requests)
		time.Sleep(delay)
		if err != nil {
			return nil, err
		}
		return requests, nil
	}}, &batches
}

// sendInOrder starts a call for each of the numbers up to n, and checks the replies.
func sendInOrder(t *testing.T, b *store.Batcher[int, int], n int) {
	var calls sync.WaitGroup
	for i := range n {
		calls.Go(func() {
			if reply, err := b.Do(t.Context(), i); reply != i || err != nil {
				t.Errorf("%d got %d and %v", i, reply, err)
			}
		})
		synctest.Wait()
	}
	calls.Wait()
}

func TestCallsThatArriveDuringARoundTripShareTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, batches := echo(100*time.Millisecond, nil)
		sendInOrder(t, b, 4)
		if got := fmt.Sprint(*batches); got != "[[0] [1 2 3]]" {
			t.Errorf("got %s", got)
		}
	})
}

func TestACallThatABatchDoesNotTakeWaitsForTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, batches := echo(100*time.Millisecond, nil)
		b.NewBatch = func() func(int) bool {
			var taken [2]bool // one even number and one odd
			return func(n int) bool {
				isFirst := !taken[n%2]
				taken[n%2] = true
				return isFirst
			}
		}
		sendInOrder(t, b, 5)
		if got := fmt.Sprint(*batches); got != "[[0] [1 2] [3 4]]" {
			t.Errorf("got %s", got)
		}
	})
}

func TestABatchsErrorReachesItsCaller(t *testing.T) {
	b, _ := echo(0, io.EOF)
	if _, err := b.Do(t.Context(), 1); !errors.Is(err, io.EOF) {
		t.Errorf("got %v", err)
	}
}

func TestACallerGivesUpUnlessItsWriteHasBeenSent(t *testing.T) {
	for _, tc := range []struct {
		name             string
		writes, isQueued bool
		wantErr          error
		wantBatches      string
	}{
		{name: "a read that was sent", wantErr: context.DeadlineExceeded, wantBatches: "[[1]]"},
		{name: "a write that was sent", writes: true, wantBatches: "[[1]]"},
		{name: "a write in the queue, which is then never sent", writes: true, isQueued: true, wantErr: context.DeadlineExceeded, wantBatches: "[[0]]"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b, batches := echo(time.Second, nil)
				b.Writes = tc.writes
				if tc.isQueued {
					go func() { _, _ = b.Do(t.Context(), 0) }()
					synctest.Wait()
				}
				ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
				defer cancel()
				_, err := b.Do(ctx, 1)
				time.Sleep(time.Minute)
				synctest.Wait()
				if got := fmt.Sprint(*batches); !errors.Is(err, tc.wantErr) || got != tc.wantBatches {
					t.Errorf("got %v and %s", err, got)
				}
			})
		})
	}
}
