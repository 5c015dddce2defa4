package client

import (
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"
)

func TestHealthFailsOnceOneKindOfRequestHasFailedFor30Seconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var health Health
		health.record("job", io.EOF)
		time.Sleep(29 * time.Second)
		health.record("job", io.ErrUnexpectedEOF)
		health.record("", nil) // the list works all along
		if err := health.Ready(); err != nil {
			t.Errorf("after 29 s: %v", err)
		}

		time.Sleep(time.Second)
		if err := health.Ready(); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("after 30 s: %v", err)
		}
		health.record("job", nil)
		if err := health.Ready(); err != nil {
			t.Errorf("after a success: %v", err)
		}
	})
}
