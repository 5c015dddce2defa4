package clerk

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"time"
)

// maxRetryAfter keeps one wrong Retry-After header from stopping all calls for days.
const maxRetryAfter = time.Hour

var errNetwork = errors.New("network error")

var (
	plainCode  = regexp.MustCompile(`^[a-z][a-z0-9_]{0,63}$`)
	credential = regexp.MustCompile(`(^|_)(mt|ak|sk|oat)_`)
)

// statusError leaves out the reply's body, which may echo a token or a secret.
type statusError struct {
	status     int
	retryAfter time.Duration
	fromClerk  bool   // the body is an error in Clerk's shape
	code       string // that error's code, if it is safe to show
}

func newStatusError(resp *http.Response, body []byte) *statusError {
	e := &statusError{status: resp.StatusCode, retryAfter: ParseRetryAfter(resp.Header.Get("Retry-After"))}
	var shape struct{ Errors []struct{ Code string } }
	if json.Unmarshal(body, &shape) != nil || len(shape.Errors) == 0 {
		return e
	}
	code := shape.Errors[0].Code
	e.fromClerk = code != ""
	if plainCode.MatchString(code) && !credential.MatchString(code) {
		e.code = code
	}
	return e
}

func (e *statusError) Error() string {
	text := fmt.Sprintf("the server answered %d %s", e.status, http.StatusText(e.status))
	if e.code != "" {
		text += " (" + e.code + ")"
	}
	if e.status/100 == 3 {
		text += ", and redirects are not followed"
	}
	return text
}

// Status returns the HTTP status that caused err, or 0.
func Status(err error) int {
	if e, ok := errors.AsType[*statusError](err); ok {
		return e.status
	}
	return 0
}

// RetryAfter returns how long the reply that caused err asked us to wait, or 0.
func RetryAfter(err error) time.Duration {
	if e, ok := errors.AsType[*statusError](err); ok {
		return e.retryAfter
	}
	return 0
}

// IsOutage reports whether err may pass with no change to the settings.
func IsOutage(err error) bool {
	status := Status(err)
	return errors.Is(err, errNetwork) || status == http.StatusRequestTimeout || status == http.StatusTooManyRequests || status >= 500
}

// IsFromClerk reports whether err is from a reply in Clerk's own error format. An error from
// a proxy or a wrong host has another format.
func IsFromClerk(err error) bool {
	e, ok := errors.AsType[*statusError](err)
	return ok && e.fromClerk
}

// IsKeyRejected reports whether Clerk refused our secret key. A 401 always means that, and a
// 403 only with certain codes.
func IsKeyRejected(err error) bool {
	e, ok := errors.AsType[*statusError](err)
	return ok && (e.status == http.StatusUnauthorized ||
		(e.status == http.StatusForbidden && (e.code == "authentication_invalid" || e.code == "authorization_invalid")))
}

// ForbiddenHint lists what else a 403 may mean.
const ForbiddenHint = "the cause may be the plan's cap, a firewall on the way, or what the key may do"

// ParseRetryAfter reads a Retry-After header, in seconds or as a date. It returns 0 if there
// is none, and at most an hour.
func ParseRetryAfter(header string) time.Duration {
	var wait time.Duration
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil {
		wait = time.Duration(seconds) * time.Second
	} else if at, err := http.ParseTime(header); err == nil {
		wait = time.Until(at)
	}
	return min(max(wait, 0), maxRetryAfter)
}
