package machinecli

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestHealthcheckPassesOnlyForAServerThatIsReady(t *testing.T) {
	var notReady atomic.Bool
	server := httptest.NewServer(probes(func() error {
		if notReady.Load() {
			return errors.New("not ready")
		}
		return nil
	}))
	defer server.Close()
	address := "ADDR=" + server.Listener.Addr().String()
	start(t, "healthcheck", address).exit(0)

	notReady.Store(true)
	rig.WantText(t, start(t, "healthcheck", address).exit(1), "not ready: 503")

	unreachable := program{transport: transport(func(*http.Request) (*http.Response, error) { return nil, errors.New("connection refused") })}
	rig.WantText(t, unreachable.start(t, "healthcheck", address).exit(1), "connection refused")
}
