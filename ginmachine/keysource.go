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

// Ready reports whether the keys are loaded and young enough to trust, for a
// readiness probe. It makes no call, so it says nothing about opaque tokens.
func (a *Authenticator) Ready() bool {
	if a.jwt.keys != nil {
		if _, err := a.jwt.keys.Current(time.Now()); err != nil {
			return false
		}
	}
	return !a.closed.Load()
}

// KeysFetchedAt returns when the keys were last fetched with success. Alert
// when that is several times Config.KeyRefresh ago: at Config.KeyMaxAge, JWTs
// get 503. It is zero where keys are not fetched, or have not been yet.
func (a *Authenticator) KeysFetchedAt() time.Time {
	if a.jwt.keys == nil {
		return time.Time{}
	}
	return a.jwt.keys.FetchedAt()
}
