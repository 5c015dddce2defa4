package clerk

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"
)

// maxRetryAfter keeps one wild header from silencing a client for days.
const maxRetryAfter = time.Hour

var errNetwork = errors.New("network error")

// statusError leaves out the reply's body, which may echo a token or a secret.
type statusError struct {
	status     int
	retryAfter time.Duration
}

func (e *statusError) Error() string {
	text := fmt.Sprintf("the server answered %d %s", e.status, http.StatusText(e.status))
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
	return errors.Is(err, errNetwork) || status == http.StatusTooManyRequests || status >= 500
}

// IsKeyRejected reports whether Clerk refused the secret that the call carried.
func IsKeyRejected(err error) bool {
	status := Status(err)
	return status == http.StatusUnauthorized || status == http.StatusForbidden
}

func parseRetryAfter(header string) time.Duration {
	var wait time.Duration
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil {
		wait = time.Duration(seconds) * time.Second
	} else if at, err := http.ParseTime(header); err == nil {
		wait = time.Until(at)
	}
	return min(max(wait, 0), maxRetryAfter)
}
