package wire

import (
	"crypto/rand"
	"errors"
	"regexp"
	"strings"
	"time"
)

// MaxKeyBytes bounds an idempotency key.
const MaxKeyBytes = 255

var (
	jobName = regexp.MustCompile(`^\w[\w.-]{0,63}$`)
	runID   = regexp.MustCompile(`^run_[A-Za-z0-9]{16,64}$`)
)

// CheckJobName returns nil for a name that is safe in a route and in a store's keys.
func CheckJobName(name string) error {
	if !jobName.MatchString(name) {
		return errors.New("a job's name has 1 to 64 letters, digits, '_', '-' and '.', and does not start with the last two")
	}
	return nil
}

// NewRunID returns an ID that no other run has.
func NewRunID() string { return "run_" + rand.Text() }

// IsRunID reports whether a caller may give its run that ID.
func IsRunID(id string) bool { return runID.MatchString(id) }

// Stamp writes a time as headers, keys and the log have it.
func Stamp(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }

// TickKey is the usual spelling of the key that names a tick.
func TickKey(job string, tick time.Time) string { return job + "@" + Stamp(tick) }

// TickOf returns the tick that a key names, or zero.
func TickOf(job, key string) time.Time {
	text, ok := cutTickKey(job, key)
	if !ok {
		return time.Time{}
	}
	return ParseTime(text)
}

func cutTickKey(job, key string) (rest string, found bool) {
	return strings.CutPrefix(strings.Trim(key, `"'`), job+"@")
}

// ParseTime returns a time in RFC 3339 from the years 1970 to 9999, in UTC, or zero.
func ParseTime(text string) time.Time {
	// RFC 3339, 5.6, allows lower case, and a space for the T.
	t, err := time.Parse(time.RFC3339, strings.ToUpper(strings.Replace(text, " ", "T", 1)))
	if err != nil || t.UTC().Year() < 1970 || t.UTC().Year() > 9999 {
		return time.Time{}
	}
	return t.UTC()
}

// KeyWarning returns fixed text for a key that probably does not do what its sender meant, or "".
func KeyWarning(job, key string, now time.Time) string {
	const callersSkew = 5 * time.Second
	_, meantForTick := cutTickKey(job, key)
	tick := TickOf(job, key)
	switch {
	case meantForTick && tick.IsZero():
		return "The key starts like a tick's but names none, so its run has no Tick: write JOB@2027-01-18T02:30:00Z"
	case tick.Sub(now) > callersSkew:
		return "The key names a tick in the future: its success settles that tick, and nothing runs at its time"
	}
	return ""
}

// KeysOf returns the keys to remember a success under: its tick's, and the caller's.
func KeysOf(job, key string, tick time.Time) []string {
	var keys []string
	if !tick.IsZero() {
		keys = append(keys, TickKey(job, tick))
	}
	if key != "" && key != TickKey(job, tick) {
		keys = append(keys, key)
	}
	return keys
}
