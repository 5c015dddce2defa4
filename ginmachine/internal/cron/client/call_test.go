package client

import (
	"errors"
	"io"
	"net/http"
	"testing"
	"testing/synctest"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

func TestAnOrderThatNeverBeginsIsSentThreeTimesUnderOneRunID(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var ids []string
		c := clientOf(t, func(r *http.Request) (*http.Response, error) {
			if r.Method == http.MethodGet {
				return answering(404, `{"code":"no_such_run"}`)(r)
			}
			ids = append(ids, r.Header.Get(wire.HeaderRunID))
			return nil, io.EOF
		})
		if _, err := c.Trigger(t.Context(), Order{Job: "job"}); !errors.Is(err, io.EOF) {
			t.Errorf("got %v", err)
		}
		if len(ids) != 3 || !wire.IsRunID(ids[0]) || ids[1] != ids[0] || ids[2] != ids[0] {
			t.Errorf("got the run IDs %v", ids)
		}
	})
}
