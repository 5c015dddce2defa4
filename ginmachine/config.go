package ginmachine

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/bridge"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
)

// Config holds the settings of an [Authenticator]. It needs a key source, a
// MachineSecretKey or both; of the four key sources, the first that is set
// wins. Printing or logging a Config shows no secret.
type Config struct {
	// PublicKey is the instance's RSA key in PEM. It needs no network, and so
	// it does not follow a rotation.
	PublicKey string
	// JWKSURL is the address of the instance's key set.
	JWKSURL string
	// SecretKey (sk_…) fetches keys from the Backend API, and verifies API keys
	// and opaque OAuth tokens. Where there is no MachineSecretKey it also
	// verifies opaque machine tokens, whatever their scopes.
	SecretKey string
	// PublishableKey (pk_…) implies a JWKSURL.
	PublishableKey string

	// MachineSecretKey (ak_…) is the key of the machine that this server is.
	// Clerk then verifies only the opaque tokens that are scoped to it.
	MachineSecretKey string
	// APIURL is the Backend API. The default is https://api.clerk.com.
	APIURL string
	// AllowHTTP permits plain HTTP to hosts other than loopback.
	AllowHTTP bool

	// Issuer, if set, must equal a JWT's iss.
	Issuer string
	// Audience is for machines alone. If set, it must be in a JWT's aud (or, without one, in its scopes)
	// and among an opaque token's scopes. Clerk adds neither claim to a JWT, so
	// each caller must mint with it: see machineclient.Config.Audience.
	Audience string
	// Leeway is the clock skew allowed on a JWT's times. Zero means 5 s; for
	// none, use time.Nanosecond.
	Leeway time.Duration

	// KeyRefresh is the time between background fetches of the keys. Zero
	// means 5 min.
	KeyRefresh time.Duration
	// KeyMaxAge is how long fetched keys stay trusted while refreshes fail. Zero
	// means 24 h, or twice KeyRefresh if that is longer.
	KeyMaxAge time.Duration
	// CacheBytes bounds the cache of verified JWTs, which never changes a
	// verdict. Zero means 8 MiB, and a negative number turns that cache off.
	// Clerk's approvals of opaque tokens get as much again, and at least 4 MiB.
	CacheBytes int
	// OpaqueCacheTTL is how long Clerk's approval of an opaque token is reused,
	// and so how late a revocation may be seen. A token in use is checked again
	// in the background before then. Zero asks Clerk every time, which is too
	// dear for most routes that accept API keys.
	OpaqueCacheTTL time.Duration

	// Logger receives key events and the causes of refusals. Nil means
	// slog.Default().
	Logger *slog.Logger
	// HTTPClient makes the calls to Clerk. Whatever its own settings, a call
	// takes at most 5 s and follows no redirect.
	HTTPClient *http.Client
	// WriteRefusal, if set, writes the reply in place of the default JSON. The
	// chain is already aborted, and the status and headers are set.
	WriteRefusal func(*gin.Context, *Refusal)
	// OnOutcome, if set, sees every verdict, for metrics and audit. It runs on
	// the caller's goroutine, so it must be quick and safe for concurrent use.
	OnOutcome func(context.Context, Outcome)

	// from maps a field to the variable that ConfigFromEnv took it from.
	from map[string]string
}

// Outcome is one verdict. An admitted caller has Caller, a refused one only
// Refusal, and one that a route turns away with a 403 both. Machine is set beside
// Caller if that is a machine. A request that [Authenticator.Optional] lets
// through without a machine has none of them.
type Outcome struct {
	Machine *Machine
	Refusal *Refusal
	Caller  *Caller
}

// ConfigFromEnv reads a Config from these variables, and reports all that it
// cannot read. [New] checks the values.
//
//	CLERK_PEM_PUBLIC_KEY, else CLERK_JWT_KEY
//	CLERK_JWKS_URL, CLERK_SECRET_KEY, CLERK_PUBLISHABLE_KEY
//	CLERK_MACHINE_SECRET_KEY, CLERK_API_URL, GINMACHINE_ALLOW_HTTP
//	GINMACHINE_ISSUER, GINMACHINE_AUDIENCE, GINMACHINE_LEEWAY
//	GINMACHINE_KEY_REFRESH, GINMACHINE_KEY_MAX_AGE
//	GINMACHINE_CACHE_BYTES, GINMACHINE_OPAQUE_CACHE_TTL
//
// An empty variable counts as unset. Each key can also come from the file that
// NAME_FILE names.
func ConfigFromEnv() (Config, error) {
	var env setting.Env
	c := readConfig(&env)
	return c, env.Err()
}

func init() {
	bridge.GuardConfig = func(env *setting.Env) any { return readConfig(env) }
}

func readConfig(env *setting.Env) Config {
	c := Config{
		APIURL:     env.Text("CLERK_API_URL"),
		AllowHTTP:  env.Bool("GINMACHINE_ALLOW_HTTP"),
		Issuer:     env.Text("GINMACHINE_ISSUER"),
		Audience:   env.Text("GINMACHINE_AUDIENCE"),
		CacheBytes: env.Int("GINMACHINE_CACHE_BYTES"),
		from:       map[string]string{},
	}
	c.PublicKey, c.from["PublicKey"] = env.Key("CLERK_PEM_PUBLIC_KEY", "CLERK_JWT_KEY")
	c.JWKSURL, c.from["JWKSURL"] = env.Key("CLERK_JWKS_URL")
	c.SecretKey, c.from["SecretKey"] = env.Key("CLERK_SECRET_KEY")
	c.PublishableKey, c.from["PublishableKey"] = env.Key("CLERK_PUBLISHABLE_KEY")
	c.MachineSecretKey, c.from["MachineSecretKey"] = env.Key("CLERK_MACHINE_SECRET_KEY")
	c.KeyRefresh = env.Duration("GINMACHINE_KEY_REFRESH")
	c.KeyMaxAge = env.Duration("GINMACHINE_KEY_MAX_AGE")
	c.OpaqueCacheTTL = env.Duration("GINMACHINE_OPAQUE_CACHE_TTL")
	c.Leeway = env.Duration("GINMACHINE_LEEWAY")

	// Someone who writes 0 here wants none, not the default.
	if c.Leeway == 0 && env.Text("GINMACHINE_LEEWAY") != "" {
		c.Leeway = time.Nanosecond
	}
	if c.CacheBytes == 0 && env.Text("GINMACHINE_CACHE_BYTES") != "" {
		c.CacheBytes = -1
	}
	return c
}

// LogValue implements [slog.LogValuer]. It hides public keys too, since a
// secret may have been pasted in their place.
func (c Config) LogValue() slog.Value {
	return slog.GroupValue(
		slog.String("PublicKey", setting.Hide(c.PublicKey)),
		slog.String("JWKSURL", setting.ShowURL(c.JWKSURL)),
		slog.String("SecretKey", setting.Hide(c.SecretKey)),
		slog.String("PublishableKey", setting.Hide(c.PublishableKey)),
		slog.String("MachineSecretKey", setting.Hide(c.MachineSecretKey)),
		slog.String("APIURL", setting.ShowURL(c.APIURL)),
		slog.Bool("AllowHTTP", c.AllowHTTP),
		slog.String("Issuer", setting.ShowSingle(c.Issuer)),
		slog.String("Audience", setting.ShowSingle(c.Audience)),
		slog.Duration("Leeway", c.Leeway),
		slog.Duration("KeyRefresh", c.KeyRefresh),
		slog.Duration("KeyMaxAge", c.KeyMaxAge),
		slog.Int("CacheBytes", c.CacheBytes),
		slog.Duration("OpaqueCacheTTL", c.OpaqueCacheTTL),
	)
}

// Format implements [fmt.Formatter]: every verb prints what LogValue shows.
func (c Config) Format(f fmt.State, _ rune) { fmt.Fprint(f, c.LogValue()) }
