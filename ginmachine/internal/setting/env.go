package setting

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strconv"
	"strings"
	"time"
	"unicode"
)

const maxFileBytes = 64 << 10

// Mistakes collects what is wrong with the settings, to report it all at once.
type Mistakes []error

// Add records err, if there is one, under the setting's name.
func (m *Mistakes) Add(name string, err error) {
	if err != nil {
		*m = append(*m, fmt.Errorf("%s %w", name, err))
	}
}

// Err returns every mistake, one per line, or nil.
func (m *Mistakes) Err() error { return errors.Join(*m...) }

// Environment holds variables. It is the process's own, except in tests.
type Environment interface {
	Lookup(name string) (value string, isSet bool)
	Set(name, value string) error
	Names() []string
}

// Process is the environment of this process.
type Process struct{}

// Lookup implements Environment.
func (Process) Lookup(name string) (string, bool) { return os.LookupEnv(name) }

// Set implements Environment.
func (Process) Set(name, value string) error { return os.Setenv(name, value) }

// Names implements Environment.
func (Process) Names() (names []string) {
	for _, pair := range os.Environ() {
		name, _, _ := strings.Cut(pair, "=")
		names = append(names, name)
	}
	return names
}

// Env reads variables, and collects the mistakes in them. An empty variable counts as unset.
type Env struct {
	// From is the environment to read. Nil means the process's own.
	From Environment
	Mistakes
}

// Text returns a variable's value, after [Clean].
func (e *Env) Text(name string) string {
	value, _ := e.environment().Lookup(name)
	return Clean(value)
}

func (e *Env) environment() Environment {
	if e.From == nil {
		return Process{}
	}
	return e.From
}

// List returns the entries of a variable, each after [Clean]. Commas, semicolons
// and spaces separate them, and the brackets and quotes of a JSON list are ignored.
func (e *Env) List(name string) (entries []string) {
	for _, field := range strings.FieldsFunc(e.Text(name), isSeparator) {
		if entry := Clean(field); entry != "" {
			entries = append(entries, entry)
		}
	}
	return entries
}

func isSeparator(r rune) bool {
	return strings.ContainsRune(",;[]", r) || unicode.In(r, unicode.White_Space, unicode.Quotation_Mark)
}

// Key reads a secret. It returns the first of names that is set, directly or as
// a file that NAME_FILE names, and the variable that supplied it.
func (e *Env) Key(names ...string) (value, from string) {
	for _, name := range names {
		value, path := e.Text(name), e.Text(name+"_FILE")
		switch {
		case value != "" && path != "":
			e.Add(name, fmt.Errorf("and %s_FILE are both set: keep one", name))
			return "", name
		case value != "":
			return value, name
		case path != "":
			value, err := readFile(path)
			e.Add(name+"_FILE", err)
			return value, name + "_FILE"
		}
	}
	return "", ""
}

// Duration returns a variable's duration, or 0 if it is unset.
func (e *Env) Duration(name string) time.Duration {
	text := e.Text(name)
	d, err := time.ParseDuration(text)
	if err != nil && text != "" {
		e.Add(name, errors.New("must be a duration with a unit, such as 30s or 5m"))
	}
	return d
}

// PositiveDuration returns a variable's duration, or fallback if it is unset.
func (e *Env) PositiveDuration(name string, fallback time.Duration) time.Duration {
	text := e.Text(name)
	if text == "" {
		return fallback
	}
	d, err := time.ParseDuration(text)
	if err != nil || d <= 0 {
		e.Add(name, errors.New("must be a positive duration with a unit, such as 30s or 5m"))
		return fallback
	}
	return d
}

// Int returns a variable's whole number, or 0 if it is unset.
func (e *Env) Int(name string) int {
	text := e.Text(name)
	n, err := strconv.Atoi(text)
	if err != nil && text != "" {
		e.Add(name, errors.New("must be a whole number"))
	}
	return n
}

// Bool returns a variable as true or false. It is false if unset.
func (e *Env) Bool(name string) bool {
	switch strings.ToLower(e.Text(name)) {
	case "true", "1", "yes", "on":
		return true
	case "false", "0", "no", "off", "":
	default:
		e.Add(name, errors.New("must be true or false"))
	}
	return false
}

func readFile(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", unreadable(err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileBytes+1))
	if err != nil {
		return "", unreadable(err)
	}
	if len(data) > maxFileBytes {
		return "", errors.New("names a file of more than 64 KiB, too large to be a key or a URL")
	}
	value := Clean(string(data))
	if value == "" {
		return "", errors.New("names an empty file")
	}
	return value, nil
}

// unreadable returns a file's error without its path, because people sometimes
// put the secret itself in NAME_FILE.
func unreadable(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("names a file that cannot be read: %w", err)
}
