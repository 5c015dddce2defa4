package machineclient

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/clerk"
)

// ErrRejected means that Clerk refused to mint because of the settings, such as a wrong
// secret key. Retrying will not help. Match it with [errors.Is].
var ErrRejected = errors.New("the request for a token was rejected")

type minter struct {
	client     *clerk.Client
	url        string
	secret     string
	secretName string
	params     mintParams
}

type mintParams struct {
	Format  string                     `json:"token_format"`
	Seconds int64                      `json:"seconds_until_expiration,omitempty"`
	Claims  map[string]json.RawMessage `json:"claims,omitzero"`
}

// token is a minted token, and the times at which it is renewed. All three are zero for a
// token that never expires.
type token struct {
	value   string
	renew   time.Time // from here a successor is minted in the background
	replace time.Time // from here callers wait for the successor
	expires time.Time
	refused bool // a server's 401 has brought its renewal forward
}

func reached(t, now time.Time) bool { return !t.IsZero() && !now.Before(t) }

// usable reports whether there is a token and it has not expired.
func (t token) usable(now time.Time) bool { return t.value != "" && !reached(t.expires, now) }

func (m *minter) mint(ctx context.Context) (token, error) {
	// Use the wall clock only. The monotonic clock stands still while a host is suspended.
	asked := time.Now().Round(0)
	body, err := m.client.Post(ctx, m.url, m.secret, m.params)
	status := clerk.Status(err)
	switch {
	case clerk.IsKeyRejected(err):
		return token{}, fmt.Errorf("%w: check %s: %w", ErrRejected, m.secretName, err)
	case status == http.StatusForbidden:
		return token{}, fmt.Errorf("%w: %w: %s", ErrRejected, err, clerk.ForbiddenHint)
	case status != 0 && status != http.StatusConflict && !clerk.IsOutage(err):
		return token{}, fmt.Errorf("%w: check CLERK_API_URL, the lifetime and the claims: %w", ErrRejected, err)
	case err != nil:
		return token{}, err
	}

	var reply struct {
		Token      string   `json:"token"`
		CreatedAt  float64  `json:"created_at"`
		Expiration *float64 `json:"expiration"`
	}
	if json.Unmarshal(body, &reply) != nil || reply.Token == "" ||
		strings.ContainsFunc(reply.Token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return token{}, errors.New("the reply holds no token")
	}
	if reply.Expiration == nil {
		return token{value: reply.Token}, nil
	}

	// Both times are from Clerk's clock, so the lifetime is right even if ours is not.
	created := reply.CreatedAt
	if created <= 0 {
		created = float64(asked.UnixMilli())
	}
	const century = 100 * 365 * 24 * time.Hour
	millis := min(*reply.Expiration-created, float64(century.Milliseconds()))
	if millis < 1 {
		return token{}, errors.New("the reply holds a token that has already expired")
	}
	lifetime := time.Duration(millis) * time.Millisecond
	return token{
		value:   reply.Token,
		renew:   asked.Add(lifetime - lifetime/4),
		replace: asked.Add(lifetime - min(lifetime/8, 10*time.Second)),
		expires: asked.Add(lifetime),
	}, nil
}
