package around

import (
	"log/slog"
	"os"
	"testing"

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
