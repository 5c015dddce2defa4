package ginmachine

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// registeredClaims are the claims that have a meaning to Clerk and to us.
var registeredClaims = []string{"iss", "sub", "aud", "exp", "nbf", "iat", "jti", "scopes"}

// object reads a JSON object by exact names and exact types. A struct would
// not do: encoding/json ignores case there, so a custom claim "Sub" would
// replace the machine's identity. A field that is absent reads as zero; one of
// the wrong type does too, and sets err.
type object struct {
	fields map[string]json.RawMessage
	err    error
}

func parseObject(data []byte) (o object, ok bool) {
	return o, json.Unmarshal(data, &o.fields) == nil && o.fields != nil
}

func (o *object) has(name string) bool { return o.fields[name] != nil }

// given reports whether a field is present and not null.
func (o *object) given(name string) bool { return o.has(name) && string(o.fields[name]) != "null" }

func (o *object) fail(name, problem string) {
	if o.err == nil {
		o.err = fmt.Errorf("%s %s", name, problem)
	}
}

func (o *object) require(names ...string) {
	for _, name := range names {
		if !o.has(name) {
			o.fail(name, "is missing")
		}
	}
}

func (o *object) text(name string) string {
	raw := o.fields[name]
	if raw == nil {
		return ""
	}
	if raw[0] == '"' && bytes.IndexByte(raw, '\\') < 0 && utf8.Valid(raw) {
		return string(raw[1 : len(raw)-1]) // nothing to unescape
	}
	var s string
	if raw[0] != '"' || json.Unmarshal(raw, &s) != nil {
		o.fail(name, "is not a string")
	}
	return s
}

func (o *object) flag(name string) bool {
	raw := string(o.fields[name])
	if o.has(name) && raw != "true" && raw != "false" {
		o.fail(name, "is not true or false")
	}
	return raw == "true"
}

// list reads an array of strings, or one string of words.
func (o *object) list(name string) []string {
	if !o.given(name) {
		return nil
	}
	if o.fields[name][0] == '"' {
		return strings.Fields(o.text(name))
	}
	var list []string
	if json.Unmarshal(o.fields[name], &list) != nil {
		o.fail(name, "is not a string or a list of strings")
	}
	return list
}

// time reads a count of units since 1970. It clamps to the years 1970 to 9999,
// so that no number overflows or lands on the zero time, which means absent.
func (o *object) time(name string, unit time.Duration) time.Time {
	if !o.has(name) {
		return time.Time{}
	}
	n, err := strconv.ParseFloat(string(o.fields[name]), 64)
	if err != nil {
		o.fail(name, "is not a number")
		return time.Time{}
	}
	const lastMilli = 253402300799000
	return time.UnixMilli(int64(math.Round(min(max(n*float64(unit/time.Millisecond), 0), lastMilli))))
}

// hasLookalike reports whether a name differs from a registered one only in case.
func (o *object) hasLookalike() bool {
	for name := range o.fields {
		if !slices.Contains(registeredClaims, name) &&
			slices.ContainsFunc(registeredClaims, func(r string) bool { return strings.EqualFold(r, name) }) {
			return true
		}
	}
	return false
}

// encodeClaims writes the registered claims last. When users decode into a
// struct the last match wins, so there too "Sub" cannot stand in for "sub".
func (o *object) encodeClaims() []byte {
	var custom, registered [][]byte
	for _, name := range slices.Sorted(maps.Keys(o.fields)) {
		member := slices.Concat(quote(name), []byte(":"), o.fields[name])
		if slices.Contains(registeredClaims, name) {
			registered = append(registered, member)
		} else {
			custom = append(custom, member)
		}
	}
	return slices.Concat([]byte("{"), bytes.Join(append(custom, registered...), []byte(",")), []byte("}"))
}

func quote(s string) json.RawMessage {
	quoted, _ := json.Marshal(s) // a string always encodes
	return quoted
}
