package ginmachine

import (
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"time"
)

// object reads a JSON object by exact names and exact types. A struct would
// not do: encoding/json ignores case there, so a custom claim "Sub" would
// replace the machine's identity. A field that is absent reads as zero; one of
// the wrong type does too, and sets err.
type object struct {
	fields map[string]any
	err    error
}

// parseObject reads data as one JSON object. If it is anything else, it returns an empty
// object and false.
func parseObject(data string) (*object, bool) {
	decoder := json.NewDecoder(strings.NewReader(data))
	decoder.UseNumber()
	var value any
	err := decoder.Decode(&value)
	fields, isObject := value.(map[string]any)
	rest := strings.Trim(data[decoder.InputOffset():], " \t\r\n")
	if err != nil || !isObject || len(rest) > 0 {
		return &object{fields: map[string]any{}}, false
	}
	return &object{fields: fields}, true
}

func (o *object) has(name string) bool {
	_, found := o.fields[name]
	return found
}

// given reports whether a field is present and not null.
func (o *object) given(name string) bool { return o.fields[name] != nil }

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
	text, ok := o.fields[name].(string)
	if !ok && o.has(name) {
		o.fail(name, "is not a string")
	}
	return text
}

// textOrEmpty is text for a field whose type is not checked. It leaves err alone.
func (o *object) textOrEmpty(name string) string {
	text, _ := o.fields[name].(string)
	return text
}

func (o *object) flag(name string) bool {
	flag, ok := o.fields[name].(bool)
	if !ok && o.has(name) {
		o.fail(name, "is not true or false")
	}
	return flag
}

// strings reads an array of strings, or one string. For any other value it
// returns nothing and false, and leaves err alone.
func (o *object) strings(name string) (list []string, ok bool) {
	switch value := o.fields[name].(type) {
	case nil:
		return nil, true
	case string:
		return []string{value}, true
	case []any:
		list = make([]string, len(value))
		for i, item := range value {
			list[i], ok = item.(string)
			if !ok && item != nil {
				return nil, false
			}
		}
		return list, true
	}
	return nil, false
}

// words is strings, but splits a lone string at its spaces.
func (o *object) words(name string) (list []string, ok bool) {
	if text, isText := o.fields[name].(string); isText {
		return strings.Fields(text), true
	}
	return o.strings(name)
}

// time reads a number of units since 1970. It clamps the result to the years 1970 to 9999,
// so that no number overflows or gives the zero time, which means that the field is absent.
func (o *object) time(name string, unit time.Duration) time.Time {
	if !o.has(name) {
		return time.Time{}
	}
	number, _ := o.fields[name].(json.Number)
	n, err := number.Float64()
	if err != nil {
		o.fail(name, "is not a number")
		return time.Time{}
	}
	const lastMilli = 253402300799000
	millis := math.Round(n * float64(unit/time.Millisecond))
	return time.UnixMilli(int64(min(max(millis, 0), lastMilli)))
}

// encode returns a value as JSON. The value must be one that can be encoded, such as one
// that was decoded from JSON.
func encode(value any) string {
	data, _ := json.Marshal(value)
	return string(data)
}
