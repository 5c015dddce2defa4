package machinecron

import (
	"slices"
	"strings"
	"time"
)

const maxKeyBytes = 255

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }

// tickKey is the usual spelling of the key that names a tick.
func tickKey(job string, tick time.Time) string { return job + "@" + stamp(tick) }

// tickOf returns the tick that a key names, or zero.
func tickOf(job, key string) time.Time {
	text, ok := strings.CutPrefix(strings.Trim(key, `"'`), job+"@")
	// RFC 3339, 5.6, allows lower case, and a space for the T.
	t, err := time.Parse(time.RFC3339, strings.ToUpper(strings.Replace(text, " ", "T", 1)))
	if t = t.UTC(); !ok || err != nil || t.Year() < 1970 || t.Year() > 9999 {
		return time.Time{}
	}
	return t
}

// keysOf returns the keys to remember a success under: the caller's, and its
// tick's. A replica that keeps no ledger knows a key only letter for letter.
func keysOf(job, key string, tick time.Time) (keys []string) {
	if !tick.IsZero() {
		keys = append(keys, tickKey(job, tick))
	}
	if key != "" && !slices.Contains(keys, key) {
		keys = append(keys, key)
	}
	return keys
}

// spellings returns keysOf, and the other likely ways in which such a replica
// was given the tick.
func (j *job) spellings(key string, tick time.Time) []string {
	keys := keysOf(j.Name, key, tick)
	if tick.IsZero() || tick.Nanosecond() != 0 {
		return keys
	}
	return append(keys, `"`+keys[0]+`"`,
		j.Name+"@"+tick.Format("2006-01-02T15:04:05.000Z"),
		j.Name+"@"+tick.Format("2006-01-02T15:04:05-07:00"),
		j.Name+"@"+tick.In(j.zone()).Format(time.RFC3339))
}
