package machineclient

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/bridge"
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
	// Audience, if set, is minted as the claim aud, for a receiver that sets
	// ginmachine.Config.Audience. Clerk adds no audience to a JWT by itself. An
	// opaque token is judged by the machine's scopes at Clerk instead.
	Audience string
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
// CLERK_MACHINE_SECRET_KEY_FILE names), CLERK_API_URL, GINMACHINE_ALLOW_HTTP
// and GINMACHINE_CALL_AUDIENCE.
func ConfigFromEnv() (Config, error) {
	var env setting.Env
	c := readConfig(&env)
	return c, env.Err()
}

func init() {
	bridge.ClientConfig = func(env *setting.Env) any { return readConfig(env) }
}

func readConfig(env *setting.Env) Config {
	c := Config{APIURL: env.Text("CLERK_API_URL"), AllowHTTP: env.Bool("GINMACHINE_ALLOW_HTTP"), Audience: env.Text("GINMACHINE_CALL_AUDIENCE")}
	c.MachineSecretKey, c.keyFrom = env.Key("CLERK_MACHINE_SECRET_KEY")
	return c
}

// LogValue implements [slog.LogValuer].
func (c Config) LogValue() slog.Value {
	return slog.GroupValue(
		slog.String("MachineSecretKey", setting.Hide(c.MachineSecretKey)),
		slog.String("APIURL", setting.ShowURL(c.APIURL)),
		slog.Bool("AllowHTTP", c.AllowHTTP),
		slog.Bool("Opaque", c.Opaque),
		slog.String("Audience", setting.ShowSingle(c.Audience)),
		slog.Duration("Lifetime", c.Lifetime),
	)
}

// Format implements [fmt.Formatter]: every verb prints what LogValue shows.
func (c Config) Format(f fmt.State, _ rune) { fmt.Fprint(f, c.LogValue()) }

// minter checks c and returns a minter for it. The caller must set the minter's client.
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
	audience := setting.Clean(c.Audience)
	mistakes.Add("GINMACHINE_CALL_AUDIENCE (Audience)", setting.CheckSingle(audience))
	m.params.Claims, err = encodeClaims(c.Claims, audience)
	mistakes.Add("Claims", err)
	return m, mistakes.Err()
}

func encodeClaims(custom any, audience string) (map[string]json.RawMessage, error) {
	encoded, err := json.Marshal(custom)
	if err != nil {
		return nil, fmt.Errorf("do not encode as JSON: %w", err)
	}
	var claims map[string]json.RawMessage
	if json.Unmarshal(encoded, &claims) != nil {
		return nil, errors.New("must encode as a JSON object")
	}
	if audience == "" {
		return claims, nil
	}
	aud, _ := json.Marshal(audience) // a string always encodes
	if claims["aud"] != nil && !bytes.Equal(claims["aud"], aud) {
		return nil, errors.New("hold an aud other than Audience: keep one")
	}
	all := map[string]json.RawMessage{"aud": aud}
	maps.Copy(all, claims)
	return all, nil
}
