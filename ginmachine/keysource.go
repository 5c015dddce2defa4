package ginmachine

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/clerk"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/keys"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
)

// openKeys returns the source that the settings chose, or nil if there is none.
func openKeys(ctx context.Context, s *settings, client *clerk.Client) (keys.Source, error) {
	if s.pem != nil {
		return keys.Fixed(s.pem), nil
	}
	if s.jwks.url == "" {
		return nil, nil
	}
	shown := setting.ShowURL(s.jwks.url)
	source, err := keys.Fetch(ctx, keys.Options{
		Get:     func(ctx context.Context) ([]byte, error) { return client.Get(ctx, s.jwks.url, s.jwks.secret) },
		Refresh: s.KeyRefresh,
		MaxAge:  s.KeyMaxAge,
		Logger:  s.Logger.With("url", shown),
	})
	switch {
	case err == nil:
		return source, nil
	case errors.Is(err, context.Canceled):
		return nil, fmt.Errorf("start-up was cancelled: %w", context.Canceled)
	case s.jwks.secret == "":
		return nil, fmt.Errorf("%s leads to %s, which serves no key set: %w", s.source, shown, err)
	case clerk.IsKeyRejected(err), clerk.Status(err) == http.StatusForbidden:
		return nil, fmt.Errorf("%s was rejected by %s: %w", s.source, shown, err)
	}
	return nil, fmt.Errorf("%s got no key set from %s (check CLERK_API_URL): %w", s.source, shown, err)
}

// Ready is for a readiness probe. It reports whether the Authenticator is open, and any keys
// that it needs are loaded and younger than Config.KeyMaxAge. It does not call Clerk, so it
// does not tell whether opaque tokens can be checked.
func (a *Authenticator) Ready() bool {
	if a.jwt.keys != nil {
		if _, err := a.jwt.keys.Current(time.Now()); err != nil {
			return false
		}
	}
	return !a.closed.Load()
}

// KeysFetchedAt returns the time of the last successful fetch of the keys. It is zero before
// the first one, and where the key source is a PEM key or there is none. Alert when it is
// several times Config.KeyRefresh ago, because JWTs get 503 once it is Config.KeyMaxAge ago.
func (a *Authenticator) KeysFetchedAt() time.Time {
	if a.jwt.keys == nil {
		return time.Time{}
	}
	return a.jwt.keys.FetchedAt()
}
