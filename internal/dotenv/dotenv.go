// Package dotenv reads a file .env as Docker Compose does. A test in scripts/peers
// compares the two. It differs on purpose in three ways:
//
//   - It never expands a $, because that would cut passwords short.
//   - It accepts UTF-16, byte-order marks and any line ends.
//   - It refuses text after a closing quote.
//
// No error shows any part of a value.
package dotenv

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	encoding "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Variable is one assignment.
type Variable struct {
	Name  string
	Value string
	Line  int
	// Unexpanded says that Compose would replace a ${…} in the value.
	Unexpanded bool
}

var (
	// start matches a line up to its value. If the line has only a name, it matches all of it.
	start   = regexp.MustCompile(`^(?:export[ \t]+)?([\pL\pN_.\[\]-]+)[\t\p{Zs}]*([=:]|\n)`)
	barePEM = regexp.MustCompile(`^-----BEGIN[^"'#]*?-----END[A-Z ]*-----(?:\\[rn])*`)
	comment = regexp.MustCompile(`[\t\p{Zs}]#.*`)
	escape  = regexp.MustCompile(`\\(?:[abfnrtv$"\\]|0[0-3][0-7]{2})`)
)

// Parse returns a file's assignments in order.
func Parse(data []byte) (variables []Variable, _ error) {
	text := decode(data) + "\n"
	rest := skipFiller(text)
	for rest != "" {
		line := 1 + strings.Count(text[:len(text)-len(rest)], "\n")
		v, after, ok := readStatement(rest)
		if !ok || !utf8.ValidString(v.Value) {
			return nil, fmt.Errorf("line %d cannot be read: write NAME=value, close any quote, and save as UTF-8", line)
		}
		v.Line = line
		if v.Name != "" {
			variables = append(variables, v)
		}
		rest = skipFiller(after)
	}
	return variables, nil
}

// decode takes UTF-8 and UTF-16, with or without a byte-order mark, and any line ends.
func decode(data []byte) string {
	text, _, _ := transform.String(encoding.BOMOverride(transform.Nop), string(data))
	text = strings.ReplaceAll(text, "\x00", "")
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
}

// skipFiller passes over space and comments.
func skipFiller(text string) string {
	for {
		text = strings.TrimLeftFunc(text, unicode.IsSpace)
		if !strings.HasPrefix(text, "#") {
			return text
		}
		_, text, _ = strings.Cut(text, "\n")
	}
}

// readStatement reads the assignment that text starts with. For a bare NAME, which
// assigns nothing, it returns the zero Variable.
func readStatement(text string) (v Variable, rest string, ok bool) {
	match := start.FindStringSubmatch(text)
	if match == nil {
		return v, "", false
	}
	rest = text[len(match[0]):]
	if match[2] == "\n" {
		return v, rest, true
	}
	v.Name = match[1]
	value := strings.TrimLeftFunc(rest, func(r rune) bool { return r != '\n' && unicode.IsSpace(r) })
	switch pem := barePEM.FindString(value); {
	case pem != "":
		v.Value = unescape(pem)
		rest = value[len(pem):]
	case value[0] == '"':
		v.Value, rest, ok = cutQuoted(value)
		v.Unexpanded = strings.Contains(escape.ReplaceAllString(v.Value, ""), "${")
		v.Value = unescape(v.Value)
		return v, rest, ok && endsLine(rest)
	case value[0] == '\'':
		v.Value, rest, ok = cutQuoted(value)
		return v, rest, ok && endsLine(rest)
	default:
		v.Value, rest, _ = strings.Cut(rest, "\n")
		v.Value = strings.TrimSpace(comment.ReplaceAllString(v.Value, ""))
		v.Unexpanded = strings.Contains(v.Value, "${")
		return v, rest, true
	}
	return v, rest, endsLine(rest)
}

// cutQuoted returns what is within the quotes that text starts with. It unescapes
// that kind of quote, and leaves all other escapes.
func cutQuoted(text string) (within, rest string, closed bool) {
	quote := text[0]
	var value strings.Builder
	for i := 1; i < len(text); i++ {
		if text[i] == quote {
			return value.String(), text[i+1:], true
		}
		if text[i] == '\\' && i+1 < len(text) {
			i++
			if text[i] != quote {
				value.WriteByte('\\')
			}
		}
		value.WriteByte(text[i])
	}
	return "", "", false
}

// unescape replaces escapes. It keeps a backslash that starts none, as in C:\keys.
func unescape(text string) string {
	return escape.ReplaceAllStringFunc(text, func(sequence string) string {
		if sequence == `\$` {
			return "$"
		}
		char, _, _, _ := strconv.UnquoteChar(strings.Replace(sequence, `\0`, `\`, 1), '"') // the pattern has only valid ones
		return string(char)
	})
}

func endsLine(rest string) bool {
	line, _, _ := strings.Cut(rest, "\n")
	return skipFiller(line) == ""
}
