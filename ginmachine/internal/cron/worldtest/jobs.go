package worldtest

import (
	"context"
	"errors"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// ErrDown is the error of a store or a job that fails. No reply may show the word HUSH.
var ErrDown = errors.New("HUSH is down")

// JobFunc is the type of Job.Run.
type JobFunc = func(context.Context, machinecron.Run) (any, error)

// Sleep moves the clock on, and waits until every goroutine is idle.
func Sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// Takes is a job that needs d, stops when it is told to, and ends with err.
func Takes(d time.Duration, err error) JobFunc {
	return func(ctx context.Context, _ machinecron.Run) (any, error) {
		if d == 0 { // no timer: see wait.After
			return "done", err
		}
		select {
		case <-time.After(d):
			return "done", err
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// Until sleeps until a time in January 2000, given as DAY.HH:MM. The 7th is a Friday.
func Until(clock string) {
	at, err := time.Parse("2006-01 2.15:04", "2000-01 "+clock)
	if err != nil {
		panic(err)
	}
	Sleep(time.Until(at))
}
