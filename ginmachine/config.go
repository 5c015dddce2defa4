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

// Config holds the settings of an [Authenticator]. Printing or logging a Config shows no
// secret.
//
// JWTs need a key source: PublicKey, JWKSURL, SecretKey or PublishableKey. If several are
// set, the first in that order is used. Opaque tokens need MachineSecretKey or SecretKey. At
// least one of these five fields must be set.
type Config struct {
	// PublicKey is the instance's RSA public key in PEM. It needs no network, but you must
	// replace it when Clerk rotates the key.
	PublicKey string
	// JWKSURL is the address of the instance's key set.
	JWKSURL string
	// SecretKey (sk_…) fetches keys from the Backend API, and verifies API keys and opaque
	// OAuth tokens. Without a MachineSecretKey it also verifies opaque machine tokens, and
	// Clerk then does not check which machines they are meant for.
	SecretKey string
	// PublishableKey (pk_…) encodes the host from which the keys are fetched. If the
	// instance's Frontend API is proxied, that host may not exist: set JWKSURL or SecretKey
	// instead.
	PublishableKey string

	// MachineSecretKey (ak_…) is this server's own key as a machine at Clerk. With it, Clerk
	// approves only the opaque tokens that are scoped to this machine.
	MachineSecretKey string
	// APIURL is the Backend API. The default is https://api.clerk.com.
	APIURL string
	// AllowHTTP permits plain HTTP to hosts other than loopback.
	AllowHTTP bool

	// Issuer, if set, must equal a JWT's iss.
	Issuer string
	// Audience applies only to machine tokens. If it is set, a JWT must have it in aud, or
	// in scopes if it has no aud. An opaque token must have it among its scopes. Clerk adds
	// neither claim to a JWT, so each caller must ask for it: see
	// machineclient.Config.Audience.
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
	// CacheBytes limits the cache of verified JWTs, which only saves time. Zero means 8 MiB,
	// and a negative number turns it off. Allow 3 KB for each user who is active within a
	// minute.
	//
	// It also limits a second cache, of the opaque tokens that Clerk has approved. That one
	// always gets at least 4 MiB.
	CacheBytes int
	// OpaqueCacheTTL is how long Clerk's approval of an opaque token is reused. A revoked
	// token can pass for that long. A token in use is checked again in the background before
	// the time is up. Zero asks Clerk on every request, which costs too much for most routes
	// that accept API keys.
	OpaqueCacheTTL time.Duration

	// Logger receives the causes of refusals, and news of fetching keys. Nil means
	// slog.Default().
	Logger *slog.Logger
	// HTTPClient makes the calls to Clerk. Whatever its own settings, a call
	// takes at most 5 s and follows no redirect.
	HTTPClient *http.Client
	// WriteRefusal, if set, writes the reply in place of the default JSON. The
	// chain is already aborted, and the status and headers are set.
	WriteRefusal func(*gin.Context, *Refusal)
	// OnOutcome, if set, is called with every [Outcome], for metrics and audit. It runs on
	// the request's goroutine, so it must be quick and safe for concurrent use.
	OnOutcome func(context.Context, Outcome)

	// from maps a field to the variable that ConfigFromEnv took it from.
	from map[string]string
}

// Outcome is what a guard or a Verify method decided about one token.
//
// An admitted request has a Caller. A refused one has a Refusal, and also a Caller if the
// token is valid and the route refuses it with a 403. Machine is set whenever Caller is a
// machine. All three are nil for a request that [Authenticator.Optional] lets through
// without a machine.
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

	// In a variable, 0 means none. In a Config, it would mean the default.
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
