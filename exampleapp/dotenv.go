package main

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/joho/godotenv"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

var (
	assignment = regexp.MustCompile(`^\s*(export\s+)?[\w.]+\s*=`)
	comment    = regexp.MustCompile(`^\s*#.*|^([^=]*=\s*?(?:[^"'\s].*?)??)\s+#.*`)
	barePEM    = regexp.MustCompile(`=[ \t]*(-----BEGIN[^"'#]*?-----END[A-Z ]*-----)`)
)

// readDotenv returns the variables in the file .env, if there is one. It gives
// godotenv one at a time, whose errors would show values and name no line.
func readDotenv() (map[string]string, error) {
	if info, err := os.Stat(".env"); err != nil || info.IsDir() {
		return nil, nil //nolint:nilerr // the file is optional
	}
	data, err := os.ReadFile(".env")
	text, _, _ := transform.String(unicode.BOMOverride(transform.Nop), string(data))
	// A NUL stands in for each $, which godotenv would expand and so cut passwords short.
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n", "$", "\x00").Replace(strings.ReplaceAll(text, "\x00", ""))
	lines, all := strings.Split(barePEM.ReplaceAllString(text, `="$1"`), "\n"), map[string]string{}
	for n := 0; n < len(lines); n++ {
		first, statement := n+1, strings.TrimSpace(comment.ReplaceAllString(lines[n], "$1"))
		vars, err := godotenv.Unmarshal(statement)
		for ; err != nil && n+1 < len(lines); vars, err = godotenv.Unmarshal(statement) { // a quote is open
			n++
			statement += "\n" + lines[n]
		}
		if statement != "" && (err != nil || len(vars) != 1 || !assignment.MatchString(statement) || !utf8.ValidString(statement)) {
			return nil, fmt.Errorf(".env: line %d cannot be read: write NAME=value, close any quote, and save as UTF-8", first)
		}
		for name, value := range vars {
			all[name] = strings.ReplaceAll(value, "\x00", "$")
		}
	}
	return all, err
}
