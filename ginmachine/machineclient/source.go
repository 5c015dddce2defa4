// Package machineclient is the calling side of Clerk machine tokens: it mints a
// token with a machine secret key, reuses it, and attaches it to requests.
package machineclient

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/time/rate"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/clerk"
)

const (
	firstRetry = 250 * time.Millisecond
	lastRetry  = 8 * time.Second
	// oauth2Margin is how long before a token's Expiry package oauth2 asks again.
	oauth2Margin = 10 * time.Second
)

// Source mints tokens for one machine. Each mint costs money, so make one Source and share
// it: it is safe for concurrent use. It does nothing until it is asked for a token, and
// needs no closing.
type Source struct {
	minter    *minter
	allowHTTP bool
	logger    *slog.Logger

	makeTransport sync.Once
	ownTransport  *http.Transport // shared by all of the Source's clients

	mu         sync.Mutex
	token      token
	minting    chan struct{} // closed when the mint in flight ends; nil if there is none
	err        error         // why the latest mint failed, or nil
	backoff    time.Duration
	nextMint   time.Time
	retryAfter time.Time // the part of nextMint that Clerk asked for
	remints    remints
}

// New checks cfg and returns a Source. It makes no call; the error lists every
// mistake in cfg.
func New(cfg Config) (*Source, error) {
	m, err := cfg.minter()
	if err != nil {
		return nil, fmt.Errorf("machineclient: %w", err)
	}
	m.client = clerk.NewClient(cfg.HTTPClient)
	return &Source{
		minter: m, allowHTTP: cfg.AllowHTTP, logger: cmp.Or(cfg.Logger, slog.Default()),
		remints: remints{allowance: rate.NewLimiter(rate.Every(remintEvery), remintBurst)},
	}, nil
}

// Token returns a token that has not expired. Concurrent callers share one mint, and
// cancelling ctx ends only this caller's wait. In the last quarter of a token's life, a call
// starts minting the next one in the background. While that fails, the old token is still
// returned.
func (s *Source) Token(ctx context.Context) (string, error) {
	t, err := s.current(ctx, "")
	return t.value, err
}

// TokenSource returns s as an [oauth2.TokenSource], for gRPC and other
// libraries. That interface takes no context, so ctx serves all of its calls.
//
// Those libraries keep a token until just before its Expiry, which would defeat
// early renewal. So Expiry is when to ask again, and never past the true expiry.
func (s *Source) TokenSource(ctx context.Context) oauth2.TokenSource {
	return tokenSource(func() (*oauth2.Token, error) {
		t, err := s.current(ctx, "")
		if err != nil {
			return nil, err
		}
		expiry := t.expires
		if early := time.Now().Add(max(time.Until(t.renew), time.Second) + oauth2Margin); early.Before(expiry) {
			expiry = early
		}
		return &oauth2.Token{AccessToken: t.value, TokenType: "Bearer", Expiry: expiry}, nil
	})
}

// Format implements [fmt.Formatter], so that printing a Source shows no secret.
func (*Source) Format(f fmt.State, _ rune) { fmt.Fprint(f, "machineclient.Source") }

type tokenSource func() (*oauth2.Token, error)

func (f tokenSource) Token() (*oauth2.Token, error) { return f() }

// current returns a token that has not expired, and mints one if needed. If refused is not
// empty, it is a token that got a 401, and current waits for any mint that is replacing it.
func (s *Source) current(ctx context.Context, refused string) (token, error) {
	if err := ctx.Err(); err != nil {
		return token{}, err
	}
	if done := s.renewIfDue(ctx, refused); done != nil {
		select {
		case <-done:
		case <-ctx.Done():
			return token{}, ctx.Err()
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.token.usable(time.Now()):
		return s.token, nil
	case s.err != nil:
		return token{}, fmt.Errorf("machineclient: minting a token: %w", s.err)
	}
	return token{}, fmt.Errorf("machineclient: the token expired at %s, before it could be used: raise Lifetime", s.token.expires.UTC())
}

// renewIfDue starts a mint if one is due, and returns it if the caller should wait.
func (s *Source) renewIfDue(ctx context.Context, refused string) <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	usable := s.token.usable(now)
	if (!usable || reached(s.token.renew, now)) && s.minting == nil && !now.Before(s.nextMint) {
		s.minting = make(chan struct{})
		go s.mint(context.WithoutCancel(ctx))
	}
	// A caller waits for the mint if the token is about to expire, unless the last mint
	// failed. Then the old token is more likely to work.
	if usable && s.token.value != refused && (!reached(s.token.replace, now) || s.err != nil) {
		return nil
	}
	return s.minting
}

func (s *Source) mint(ctx context.Context) {
	t, err := s.minter.mint(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.minting)
	if err != nil && s.err == nil && s.token.usable(time.Now()) {
		s.logger.Warn("machineclient: cannot renew the token; keeping the old one", "until", s.token.expires.UTC(), "cause", err.Error())
	}
	s.minting, s.err = nil, err
	if err == nil {
		s.token, s.backoff = t, 0
		return
	}
	s.backoff = min(max(2*s.backoff, firstRetry), lastRetry)
	s.retryAfter = time.Now().Add(clerk.RetryAfter(err))
	s.nextMint = time.Now().Add(max(s.backoff, clerk.RetryAfter(err)))
}
