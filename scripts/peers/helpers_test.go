package peers

import (
	"log/slog"
	"os"
	"testing"

	"github.com/clerk/clerk-sdk-go/v2"
	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
)

func TestMain(m *testing.M) {
	gin.SetMode(gin.ReleaseMode)
	slog.SetDefault(slog.New(slog.DiscardHandler))
	os.Exit(m.Run())
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newAuth(t testing.TB, cfg ginmachine.Config) *ginmachine.Authenticator {
	auth := must(ginmachine.New(t.Context(), cfg))
	t.Cleanup(auth.Close)
	return auth
}

// sdkConfig points Clerk's SDK at a local server.
func sdkConfig(serverURL, secret string) *clerk.ClientConfig {
	return &clerk.ClientConfig{BackendConfig: clerk.BackendConfig{URL: new(serverURL + "/v1"), Key: &secret}}
}
