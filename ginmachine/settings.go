package ginmachine

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/keys"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
)

const keySourceNames = "CLERK_PEM_PUBLIC_KEY, CLERK_JWKS_URL, CLERK_SECRET_KEY or CLERK_PUBLISHABLE_KEY"

// settings is a Config that is cleaned, checked and filled with defaults.
type settings struct {
	Config
	pem       *keys.Set         // the key source, if it is a PEM key
	jwks      endpoint          // the key source otherwise; zero if there is none
	source    string            // the name of the setting that is the key source
	verifiers map[Kind]endpoint // where opaque tokens are checked
}

// endpoint is a URL at Clerk, and the secret key to call it with.
type endpoint struct {
	url    string
	secret string
	name   string // the secret's setting, to log if Clerk rejects it; only for opaque tokens
}

func resolve(c Config) (*settings, error) {
	for _, text := range []*string{
		&c.PublicKey, &c.JWKSURL, &c.SecretKey, &c.PublishableKey,
		&c.MachineSecretKey, &c.APIURL, &c.Issuer, &c.Audience,
	} {
		*text = setting.Clean(*text)
	}
	c.Leeway = cmp.Or(c.Leeway, 5*time.Second)
	c.KeyRefresh = cmp.Or(c.KeyRefresh, 5*time.Minute)
	c.KeyMaxAge = cmp.Or(c.KeyMaxAge, max(24*time.Hour, 2*c.KeyRefresh))
	c.CacheBytes = cmp.Or(c.CacheBytes, 8<<20)
	c.Logger = cmp.Or(c.Logger, slog.Default())

	s := &settings{Config: c, verifiers: map[Kind]endpoint{}}
	var mistakes setting.Mistakes
	s.resolveKeys(&mistakes)
	s.checkRules(&mistakes)
	return s, mistakes.Err()
}

// resolveKeys picks the key source, and the secret key for each kind of opaque token. It
// goes through the sources in reverse order of priority, so each replaces the one before. It
// checks unused ones too, since a secret in the wrong field should stop start-up.
func (s *settings) resolveKeys(mistakes *setting.Mistakes) {
	if s.PublicKey+s.JWKSURL+s.SecretKey+s.PublishableKey+s.MachineSecretKey == "" {
		mistakes.Add("no Clerk key is set:", errors.New("set "+keySourceNames+" (or, for opaque tokens only, CLERK_MACHINE_SECRET_KEY)"))
	}
	api, err := setting.APIURL(s.APIURL, s.AllowHTTP)
	mistakes.Add(s.name("APIURL", "CLERK_API_URL"), err)

	if s.PublishableKey != "" {
		s.source = s.name("PublishableKey", "CLERK_PUBLISHABLE_KEY")
		url, err := setting.PublishedKeysURL(s.PublishableKey)
		mistakes.Add(s.source, err)
		s.jwks = endpoint{url: url}
	}
	if s.SecretKey != "" {
		s.source = s.name("SecretKey", "CLERK_SECRET_KEY")
		mistakes.Add(s.source, setting.CheckKey(s.SecretKey, setting.SecretKey))
		s.jwks = endpoint{url: api + "/jwks", secret: s.SecretKey}
		for kind, spec := range kinds {
			if spec.opaque != nil {
				s.verifiers[kind] = endpoint{url: api + spec.opaque.path, secret: s.SecretKey, name: s.source}
			}
		}
	}
	if s.JWKSURL != "" {
		s.source = s.name("JWKSURL", "CLERK_JWKS_URL")
		_, err := setting.URL(s.JWKSURL, s.AllowHTTP)
		mistakes.Add(s.source, err)
		s.jwks = endpoint{url: s.JWKSURL}
	}
	if s.PublicKey != "" {
		s.source = s.name("PublicKey", "CLERK_PEM_PUBLIC_KEY")
		s.pem, err = keys.ParsePEM(s.PublicKey)
		mistakes.Add(s.source, err)
	}
	if s.MachineSecretKey != "" {
		name := s.name("MachineSecretKey", "CLERK_MACHINE_SECRET_KEY")
		mistakes.Add(name, setting.CheckKey(s.MachineSecretKey, setting.MachineSecretKey))
		s.verifiers[KindMachine] = endpoint{url: api + kinds[KindMachine].opaque.path, secret: s.MachineSecretKey, name: name}
	}
}

func (s *settings) checkRules(mistakes *setting.Mistakes) {
	mistakes.Add(s.name("Issuer", "GINMACHINE_ISSUER"), setting.CheckSingle(s.Issuer))
	mistakes.Add(s.name("Audience", "GINMACHINE_AUDIENCE"), setting.CheckSingle(s.Audience))

	errNegative := errors.New("must not be negative")
	if s.Leeway < 0 {
		mistakes.Add(s.name("Leeway", "GINMACHINE_LEEWAY"), errNegative)
	}
	if s.OpaqueCacheTTL < 0 {
		mistakes.Add(s.name("OpaqueCacheTTL", "GINMACHINE_OPAQUE_CACHE_TTL"), errNegative)
	}
	// A number without its unit, such as KeyRefresh: 300, is nanoseconds.
	if s.KeyRefresh < time.Millisecond {
		mistakes.Add(s.name("KeyRefresh", "GINMACHINE_KEY_REFRESH"), fmt.Errorf("is %s: it must be at least 1ms", s.KeyRefresh))
	}
	if s.KeyMaxAge <= s.KeyRefresh {
		mistakes.Add(s.name("KeyMaxAge", "GINMACHINE_KEY_MAX_AGE"), fmt.Errorf("must be longer than the time between refreshes, %s", s.KeyRefresh))
	}
}

// name returns a setting's name for an error, as both variable and field. The user may have
// set either.
func (s *settings) name(field, variable string) string {
	return fmt.Sprintf("%s (%s)", cmp.Or(s.from[field], variable), field)
}
