package machineclient

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
)

// Config holds the settings of a [Source]. Only MachineSecretKey is required.
// Printing or logging a Config shows no secret.
type Config struct {
	// MachineSecretKey (ak_…) is the key of the calling machine.
	MachineSecretKey string
	// APIURL is Clerk's Backend API. The default is https://api.clerk.com.
	APIURL string
	// AllowHTTP permits plain HTTP to hosts other than loopback, both to APIURL
	// and to the servers that are sent the token.
	AllowHTTP bool

	// Opaque asks for opaque tokens, which can be revoked, in place of JWTs,
	// which a receiver can verify without calling Clerk.
	Opaque bool
	// Lifetime is how long each token lives, in whole seconds. Zero means the
	// machine's default at Clerk.
	Lifetime time.Duration
	// Claims are custom claims: any value that encodes as a JSON object.
	Claims any

	// Logger receives failed renewals that no caller sees. Nil means slog.Default().
	Logger *slog.Logger
	// HTTPClient makes the calls to Clerk. Whatever its own settings, a call
	// takes at most 5 s and follows no redirect.
	HTTPClient *http.Client

	keyFrom string // the variable that ConfigFromEnv took the key from
}

// ConfigFromEnv reads CLERK_MACHINE_SECRET_KEY (or the file that
// CLERK_MACHINE_SECRET_KEY_FILE names), CLERK_API_URL and GINMACHINE_ALLOW_HTTP.
func ConfigFromEnv() (Config, error) {
	var env setting.Env
	c := Config{APIURL: env.Text("CLERK_API_URL"), AllowHTTP: env.Bool("GINMACHINE_ALLOW_HTTP")}
	c.MachineSecretKey, c.keyFrom = env.Key("CLERK_MACHINE_SECRET_KEY")
	return c, env.Err()
}

// LogValue implements [slog.LogValuer].
func (c Config) LogValue() slog.Value {
	return slog.GroupValue(
		slog.String("MachineSecretKey", setting.Hide(c.MachineSecretKey)),
		slog.String("APIURL", setting.ShowURL(c.APIURL)),
		slog.Bool("AllowHTTP", c.AllowHTTP),
		slog.Bool("Opaque", c.Opaque),
		slog.Duration("Lifetime", c.Lifetime),
	)
}

// Format implements [fmt.Formatter]: every verb prints what LogValue shows.
func (c Config) Format(f fmt.State, _ rune) { fmt.Fprint(f, c.LogValue()) }

// minter checks c and returns what it takes to mint with it, short of the client.
func (c Config) minter() (*minter, error) {
	m := &minter{
		secret:     setting.Clean(c.MachineSecretKey),
		secretName: cmp.Or(c.keyFrom, "CLERK_MACHINE_SECRET_KEY") + " (MachineSecretKey)",
		params:     mintParams{Format: "jwt", Seconds: int64(c.Lifetime / time.Second)},
	}
	if c.Opaque {
		m.params.Format = "opaque"
	}

	var mistakes setting.Mistakes
	if m.secret == "" {
		mistakes.Add(m.secretName, errors.New("is not set"))
	} else {
		mistakes.Add(m.secretName, setting.CheckKey(m.secret, setting.MachineSecretKey))
	}
	api, err := setting.APIURL(setting.Clean(c.APIURL), c.AllowHTTP)
	mistakes.Add("CLERK_API_URL (APIURL)", err)
	m.url = api + "/m2m_tokens"
	if c.Lifetime < 0 || c.Lifetime%time.Second != 0 {
		mistakes.Add("Lifetime", fmt.Errorf("is %s: it must be a positive number of whole seconds", c.Lifetime))
	}
	switch claims, err := json.Marshal(c.Claims); {
	case err != nil:
		mistakes.Add("Claims", fmt.Errorf("do not encode as JSON: %w", err))
	case bytes.HasPrefix(claims, []byte("{")):
		m.params.Claims = claims
	case string(claims) != "null":
		mistakes.Add("Claims", errors.New("must encode as a JSON object"))
	}
	return m, mistakes.Err()
}
