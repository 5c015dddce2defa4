package machinetest

import (
	"crypto/rand"
	"encoding/hex"
	"maps"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

const (
	defaultLifetime = time.Hour
	machineClass    = "cl_B7d4PD333AAA"
)

// Token returns a JWT for the machine that is valid for an hour. The machine need not be
// registered with [Issuer.AddMachine].
//
// If it is registered, the token has its scopes in the claims scopes and aud, as though it
// had asked for them. Clerk adds neither claim by itself, and nor does the Issuer's route
// for minting.
func (i *Issuer) Token(machineID string) string { return i.TokenWithClaims(machineID, nil) }

// TokenWithClaims is Token with more claims. Unlike Clerk, it lets them replace
// the standard ones, and a nil value removes one. It panics on a value that
// does not encode as JSON.
func (i *Issuer) TokenWithClaims(machineID string, claims map[string]any) string {
	return i.sign(machineClass, helperClaims(i.machine(machineID), claims))
}

func helperClaims(m Machine, more map[string]any) jwt.MapClaims {
	all := newToken(m, defaultLifetime).jwtClaims(nil)
	if len(m.Scopes) > 0 {
		all["scopes"], all["aud"] = strings.Join(m.Scopes, " "), m.Scopes
	}
	return amended(all, more)
}

// amended adds or replaces claims, and removes those that are given as nil.
func amended(claims jwt.MapClaims, more map[string]any) jwt.MapClaims {
	maps.Copy(claims, more)
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	return claims
}

// ExpiredToken returns a JWT for the machine that expired an hour ago.
func (i *Issuer) ExpiredToken(machineID string) string {
	issued := time.Now().Add(-2 * time.Hour).Unix()
	return i.TokenWithClaims(machineID, map[string]any{"iat": issued, "nbf": issued, "exp": issued + 3600})
}

// ForeignToken returns a JWT for the machine from another instance.
func (i *Issuer) ForeignToken(machineID string) string { return i.foreign().Token(machineID) }

// OpaqueToken is Token in the opaque format (mt_…).
func (i *Issuer) OpaqueToken(machineID string) string {
	return i.keep(newToken(i.machine(machineID), defaultLifetime))
}

// keep remembers an opaque token, and returns its secret.
func (i *Issuer) keep(t *token) string {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.opaque.add(t)
}

// Revoke revokes an opaque token or an API key, and reports whether the Issuer knew it.
func (i *Issuer) Revoke(token string) bool {
	i.mu.Lock()
	defer i.mu.Unlock()
	t := i.opaque.bySecret[token]
	if t != nil {
		t.revoke(nil)
	}
	return t != nil
}

func newToken(m Machine, lifetime time.Duration) *token {
	id := make([]byte, 16)
	must(rand.Read(id))
	now := time.Now()
	return &token{
		Object:     machineObject,
		ID:         "mt_" + hex.EncodeToString(id),
		Subject:    m.ID,
		Scopes:     append([]string{}, m.Scopes...),
		Expiration: new(now.Add(lifetime).UnixMilli()),
		CreatedAt:  now.UnixMilli(),
		UpdatedAt:  now.UnixMilli(),
	}
}

// reservedClaims are those that Clerk sets, and that a minter may not.
var reservedClaims = []string{"iss", "sub", "jti", "iat", "nbf", "exp"}

func (t *token) jwtClaims(custom map[string]any) jwt.MapClaims {
	claims := jwt.MapClaims{}
	maps.Copy(claims, custom)
	claims["iss"], claims["sub"], claims["jti"] = URL, t.Subject, t.ID
	claims["iat"], claims["nbf"], claims["exp"] = t.CreatedAt/1000, t.CreatedAt/1000, *t.Expiration/1000
	return claims
}

func (i *Issuer) sign(class string, claims jwt.MapClaims) string {
	return i.signWith("cat", class, claims)
}

func (i *Issuer) signWith(header, value string, claims jwt.MapClaims) string {
	t := jwt.NewWithClaims(jwt.SigningMethodRS256, claims)
	t.Header["kid"] = i.id
	t.Header[header] = value
	return must(t.SignedString(i.key.Load()))
}
