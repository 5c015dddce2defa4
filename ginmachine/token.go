package ginmachine

import (
	"errors"
	"net/http"
	"strings"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
)

const (
	maxTokenBytes = 16 << 10
	// tokenCharacters are those of RFC 6750, 2.1.
	tokenCharacters = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789._~+/=-"
)

// Refusals are never changed, so those with a fixed cause are made once.
var (
	refusedNoToken   = refuse(ErrMissingToken, errors.New("the request has no bearer token"))
	refusedScheme    = refuse(ErrMissingToken, errors.New("the Authorization header has a scheme other than Bearer"))
	refusedHeaders   = refuse(ErrMalformedToken, errors.New("the request has more than one Authorization header"))
	refusedOversized = refuse(ErrMalformedToken, errors.New("the token is longer than 16 KiB"))
	refusedSecretKey = refuse(ErrNotMachineToken, errors.New("the bearer is an instance's secret key, not a token: the caller must mint a token with a machine secret key and send that"))
)

// bearerToken returns the token in the Authorization header, where "Bearer" is optional.
func bearerToken(h http.Header) (string, *Refusal) {
	values := h["Authorization"]
	if len(values) == 0 {
		return "", refusedNoToken
	}
	if len(values) > 1 {
		return "", refusedHeaders
	}
	value := strings.Trim(values[0], " \t")
	first, rest, spaced := strings.Cut(value, " ")
	switch {
	case strings.EqualFold(first, "Bearer"):
		return strings.TrimLeft(rest, " "), nil
	case spaced && !strings.ContainsAny(first, "._"): // every token has one of these, and no scheme does
		return "", refusedScheme
	}
	return value, nil
}

// precheck refuses a token by its length or prefix alone, before any decoding or hashing.
func precheck(token string, p policy) *Refusal {
	switch {
	case token == "":
		return refusedNoToken
	case len(token) > maxTokenBytes:
		return refusedOversized
	case strings.HasPrefix(token, setting.SecretKey):
		return refusedSecretKey
	}
	if kind := opaqueKind(token); kind != "" && !p.accepts(kind) {
		return kinds[kind].notAccepted
	}
	return nil
}

// hasOpaqueForm reports whether a token with an opaque prefix is well formed, and so worth a
// call to Clerk.
func hasOpaqueForm(token string) bool {
	_, secret, _ := strings.Cut(token, "_")
	return secret != "" && strings.Trim(secret, tokenCharacters) == ""
}
