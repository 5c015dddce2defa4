package ginmachine

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// Code says why a request was refused. It is the reply's "code", and an error
// to match with [errors.Is].
type Code string

// The codes answer 401, except where noted.
const (
	ErrMissingToken     Code = "missing_token"
	ErrMalformedToken   Code = "malformed_token"
	ErrUnknownKey       Code = "unknown_key"
	ErrInvalidSignature Code = "invalid_signature"
	ErrExpired          Code = "expired"
	ErrNotYetValid      Code = "not_yet_valid"
	ErrNotMachineToken  Code = "not_machine_token"
	ErrWrongIssuer      Code = "wrong_issuer"
	ErrWrongAudience    Code = "wrong_audience"
	ErrUnknownToken     Code = "unknown_token"
	ErrRevoked          Code = "revoked"
	ErrForbidden        Code = "forbidden"   // 403: the token is valid, but the route's rules refuse its caller
	ErrUnavailable      Code = "unavailable" // 503: the token could not be checked
)

func (c Code) Error() string { return string(c) }

// messages are the texts that callers get. A kind's noun, such as "API key", replaces
// {token}.
var messages = map[Code]string{
	ErrMissingToken:     "No {token} provided",
	ErrMalformedToken:   "The {token} is malformed",
	ErrUnknownKey:       "The {token} is signed with an unknown key",
	ErrInvalidSignature: "The {token} has an invalid signature",
	ErrExpired:          "The {token} has expired",
	ErrNotYetValid:      "The {token} is not valid yet",
	ErrNotMachineToken:  "The token is not a machine token",
	ErrWrongIssuer:      "The {token} is from another issuer",
	ErrWrongAudience:    "The {token} is not meant for this service",
	ErrUnknownToken:     "The {token} is unknown",
	ErrRevoked:          "The {token} has been revoked",
	ErrForbidden:        "This machine may not use this route",
	ErrUnavailable:      "The {token} cannot be checked right now",
}

const defaultRetryAfter = 5 * time.Second

// Refusal is the error for every token that is not admitted. Find it with [errors.As].
//
// Code and Message are safe to send to the caller. Error also gives the cause, which is
// meant for the log. The copy that a guard puts in c.Errors leaves the cause out. None of
// them holds a token or a secret.
type Refusal struct {
	code       Code
	cause      error
	kind       Kind          // the kind of token that Message speaks of; "" means a machine token
	message    string        // if set, it replaces the code's usual message
	retryAfter time.Duration // for ErrUnavailable; zero means the default
	public     bool          // Error leaves out the cause

	// These shape the WWW-Authenticate header.
	scopes           string // all that the rule needs, with spaces between
	scopesCannotHelp bool   // a 403 that a token with more scopes would get too
	metadataURL      string
}

func refuse(code Code, cause error) *Refusal { return &Refusal{code: code, cause: cause} }

// withKind returns a copy of r whose message names that kind of token. It returns nil for
// nil.
func (r *Refusal) withKind(kind Kind) *Refusal {
	if r == nil {
		return nil
	}
	worded := *r
	worded.kind = kind
	return &worded
}

// lazyError is a cause whose detail is worked out only if it is printed. Strangers can cause
// any number of refusals, and few of those are logged.
type lazyError struct {
	err    error
	detail func() string
}

func (e *lazyError) Error() string { return e.err.Error() + ": " + e.detail() }
func (e *lazyError) Unwrap() error { return e.err }

// Code returns why the token was refused.
func (r *Refusal) Code() Code { return r.code }

// Message returns fixed text that explains the code.
func (r *Refusal) Message() string {
	spec := kinds[cmp.Or(r.kind, KindMachine)]
	return cmp.Or(r.message, spec.messages[r.code], strings.Replace(messages[r.code], "{token}", spec.noun, 1))
}

// Status returns the HTTP status: 401, 403 or 503.
func (r *Refusal) Status() int {
	switch r.code {
	case ErrForbidden:
		return http.StatusForbidden
	case ErrUnavailable:
		return http.StatusServiceUnavailable
	default:
		return http.StatusUnauthorized
	}
}

func (r *Refusal) Error() string {
	if r.public {
		return fmt.Sprintf("ginmachine: %s: %s", r.code, r.Message())
	}
	return fmt.Sprintf("ginmachine: %s: %v", r.code, r.cause)
}

// withoutCause returns a copy of r for c.Errors, which middleware such as gin.ErrorLogger
// sends to the caller.
func (r *Refusal) withoutCause() *Refusal {
	safe := *r
	safe.public = true
	return &safe
}

// Unwrap returns the code and the cause.
func (r *Refusal) Unwrap() []error { return []error{r.code, r.cause} }

// ServeHTTP writes the middleware's default reply, for use with plain net/http.
func (r *Refusal) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	r.setHeaders(w.Header())
	w.Header().Set("Content-Type", "application/json; charset=utf-8")
	w.WriteHeader(r.Status())
	// A failed write means that the caller has gone.
	_ = json.NewEncoder(w).Encode(struct {
		Error string `json:"error"`
		Code  Code   `json:"code"`
	}{r.Message(), r.code})
}

func (r *Refusal) setHeaders(h http.Header) {
	if r.code != ErrUnavailable {
		h.Set("WWW-Authenticate", r.challenge())
		return
	}
	wait := cmp.Or(r.retryAfter, defaultRetryAfter)
	h.Set("Retry-After", strconv.Itoa(int(math.Ceil(wait.Seconds()))))
}

// challenge returns the WWW-Authenticate header, as in RFC 6750, section 3, and RFC 9728,
// section 5.1.
func (r *Refusal) challenge() string {
	text := `Bearer realm="machines"`
	switch {
	case r.code == ErrMissingToken:
		// A request that offered no token gets no error code.
	case r.scopesCannotHelp:
		// On insufficient_scope, an OAuth client would ask its user for consent again, in vain.
	case r.code == ErrForbidden:
		text += `, error="insufficient_scope"`
	default:
		text += `, error="invalid_token"`
	}
	if r.scopes != "" {
		text += ", scope=" + strconv.QuoteToASCII(r.scopes)
	}
	if r.metadataURL != "" {
		text += ", resource_metadata=" + strconv.QuoteToASCII(r.metadataURL)
	}
	return text
}
