package ginmachine_test

import (
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestVariablesFillTheirFields(t *testing.T) {
	setEnv(t, env{
		"GINMACHINE_ISSUER": "https://a.test", "GINMACHINE_AUDIENCE": "mch_a", "GINMACHINE_ALLOW_HTTP": "True",
		"GINMACHINE_KEY_REFRESH": "1m", "GINMACHINE_KEY_MAX_AGE": "2h", "GINMACHINE_OPAQUE_CACHE_TTL": "3s",
		"GINMACHINE_LEEWAY": "0", "GINMACHINE_CACHE_BYTES": "0", "CLERK_MACHINE_SECRET_KEY": "ak_1",
	})
	c, err := ginmachine.ConfigFromEnv()
	if err != nil || c.Issuer != "https://a.test" || c.Audience != "mch_a" || !c.AllowHTTP || c.MachineSecretKey != "ak_1" ||
		c.KeyRefresh != time.Minute || c.KeyMaxAge != 2*time.Hour || c.OpaqueCacheTTL != 3*time.Second ||
		c.Leeway != time.Nanosecond || c.CacheBytes >= 0 {
		t.Errorf("got %v, %v", c, err)
	}
}

func TestPrintingShowsNoSecret(t *testing.T) {
	cfg := ginmachine.Config{SecretKey: "sk_test_HUSH", MachineSecretKey: "ak_HUSH", PublicKey: sharedIssuer().PublicKey(), Audience: "mch_shown"}
	var out rig.Log
	for _, v := range []any{cfg, &cfg, []ginmachine.Config{cfg}, newAuth(t, cfg)} {
		fmt.Fprintf(&out, "%v %+[1]v %#[1]v %[1]s %[1]q %[1]d\n", v)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "v", v)
		out.Logger().Info("", "v", v)
	}
	rig.WantText(t, out.String(), "mch_shown")
	rig.WantNoText(t, out.String(), "HUSH")
}

func TestOnlyAVariableThatIsZeroTurnsTheLeewayOrTheCacheOff(t *testing.T) {
	for name, tc := range map[string]struct {
		env    env
		leeway time.Duration
		bytes  int
	}{
		"unset": {},
		"set":   {env: env{"GINMACHINE_LEEWAY": "2s", "GINMACHINE_CACHE_BYTES": "4096"}, leeway: 2 * time.Second, bytes: 4096},
	} {
		setEnv(t, tc.env)
		if c, err := ginmachine.ConfigFromEnv(); err != nil || c.Leeway != tc.leeway || c.CacheBytes != tc.bytes {
			t.Errorf("%s: got %v, %v", name, c, err)
		}
	}
}
