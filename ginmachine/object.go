package ginmachine

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// object reads a JSON object by exact names and exact types. A struct would
// not do: encoding/json ignores case there, so a custom claim "Sub" would
// replace the machine's identity. A field that is absent reads as zero; one of
// the wrong type does too, and sets err.
type object struct {
	source  string
	members []member // a token has few, so a search beats a map
	err     error
}

type member struct {
	name  string
	value string // JSON text
}

// parseObject leaves the grammar to encoding/json, and only cuts valid text at
// its top-level colons and commas: decoding into a map takes more than twice as
// long. FuzzParseObject holds it to the same result.
func parseObject(data []byte) (o object, ok bool) {
	if !json.Valid(data) || bytes.TrimSpace(data)[0] != '{' {
		return o, false
	}
	o = object{source: string(data), members: make([]member, 0, 12)}
	text, name, start, depth := o.source, "", 0, 0
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"':
			for i++; text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
		case c == '{' || c == '[':
			if depth++; depth == 1 {
				start = i + 1
			}
		case depth > 1 && (c == '}' || c == ']'):
			depth--
		case depth == 1 && c == ':':
			name, start = strings.TrimSpace(text[start:i]), i+1
		case depth == 1 && name != "" && (c == ',' || c == '}'):
			o.members, start = append(o.members, member{unquote(name), strings.TrimSpace(text[start:i])}), i+1
		}
	}
	return o, true
}

// raw returns a field's JSON text, or "". Of two with one name, the last counts.
func (o *object) raw(name string) string {
	for _, m := range slices.Backward(o.members) {
		if m.name == name {
			return m.value
		}
	}
	return ""
}

// fields returns a new map of every field's JSON text.
func (o *object) fields() map[string]string {
	fields := map[string]string{}
	for _, m := range o.members {
		fields[m.name] = m.value
	}
	return fields
}

func (o *object) has(name string) bool { return o.raw(name) != "" }

// given reports whether a field is present and not null.
func (o *object) given(name string) bool { return o.has(name) && o.raw(name) != "null" }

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
	raw := o.raw(name)
	if strings.HasPrefix(raw, `"`) {
		return strings.Clone(unquote(raw)) // so that keeping it does not keep the whole object
	}
	if raw != "" {
		o.fail(name, "is not a string")
	}
	return ""
}

func (o *object) flag(name string) bool {
	raw := o.raw(name)
	if o.has(name) && raw != "true" && raw != "false" {
		o.fail(name, "is not true or false")
	}
	return raw == "true"
}

// strings reads an array of strings, or one string. For any other value it
// returns nothing and false, and leaves err alone.
func (o *object) strings(name string) (list []string, ok bool) {
	switch {
	case !o.given(name):
		return nil, true
	case o.raw(name)[0] == '"':
		return []string{o.text(name)}, true
	case json.Unmarshal([]byte(o.raw(name)), &list) != nil:
		return nil, false
	}
	return list, true
}

// words is strings, but splits a lone string at its spaces.
func (o *object) words(name string) (list []string, ok bool) {
	if strings.HasPrefix(o.raw(name), `"`) {
		return strings.Fields(o.text(name)), true
	}
	return o.strings(name)
}

// time reads a count of units since 1970. It clamps to the years 1970 to 9999,
// so that no number overflows or lands on the zero time, which means absent.
func (o *object) time(name string, unit time.Duration) time.Time {
	if !o.has(name) {
		return time.Time{}
	}
	n, err := strconv.ParseFloat(o.raw(name), 64)
	if err != nil {
		o.fail(name, "is not a number")
		return time.Time{}
	}
	const lastMilli = 253402300799000
	return time.UnixMilli(int64(math.Round(min(max(n*float64(unit/time.Millisecond), 0), lastMilli))))
}

func quote(s string) string {
	quoted, _ := json.Marshal(s) // a string always encodes
	return string(quoted)
}

// unquote decodes a valid JSON string.
func unquote(quoted string) string {
	if !strings.Contains(quoted, `\`) && utf8.ValidString(quoted) {
		return quoted[1 : len(quoted)-1]
	}
	var s string
	_ = json.Unmarshal([]byte(quoted), &s) // it is valid
	return s
}
