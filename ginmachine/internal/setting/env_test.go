package setting

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestAListIsReadAsPeopleWriteIt(t *testing.T) {
	for _, text := range []string{"a,b", " a ; b\n", `["a", "b"]`, "“a” “b”", "\ufeffa\u200b,,\u200b,`b`"} {
		t.Setenv("LIST", text)
		if got := new(Env).List("LIST"); !slices.Equal(got, []string{"a", "b"}) {
			t.Errorf("%q: got %q", text, got)
		}
	}
}

func TestAValueIsParsedOrNamedAsAMistake(t *testing.T) {
	duration := func(e *Env) string { return e.Duration("X").String() }
	positive := func(e *Env) string { return e.PositiveDuration("X", time.Hour).String() }
	number := func(e *Env) string { return strconv.Itoa(e.Int("X")) }
	boolean := func(e *Env) string { return strconv.FormatBool(e.Bool("X")) }
	for _, tc := range []struct {
		read    func(*Env) string
		text    string
		want    string
		mistake string
	}{
		{read: duration, text: "", want: "0s"},
		{read: duration, text: `"5m"`, want: "5m0s"},
		{read: duration, text: "5", want: "0s", mistake: "X must be a duration with a unit"},
		{read: positive, text: "", want: "1h0m0s"},
		{read: positive, text: "5m", want: "5m0s"},
		{read: positive, text: "0s", want: "1h0m0s", mistake: "X must be a positive duration"},
		{read: positive, text: "5", want: "1h0m0s", mistake: "X must be a positive duration"},
		{read: number, text: "", want: "0"},
		{read: number, text: "-1", want: "-1"},
		{read: number, text: "8MB", want: "0", mistake: "X must be a whole number"},
		{read: boolean, text: "", want: "false"},
		{read: boolean, text: "Yes", want: "true"},
		{read: boolean, text: "off", want: "false"},
		{read: boolean, text: "maybe", want: "false", mistake: "X must be true or false"},
	} {
		t.Setenv("X", tc.text)
		var env Env
		got := tc.read(&env)
		if got != tc.want || !strings.HasPrefix(fmt.Sprint(env.Err()), cmp.Or(tc.mistake, "<nil>")) {
			t.Errorf("%q: got %s and %v", tc.text, got, env.Err())
		}
	}
}

func TestASecretComesFromTheFirstVariableOrFileThatIsSet(t *testing.T) {
	file := func(text string) string {
		path := filepath.Join(t.TempDir(), "HUSH")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	for _, tc := range []struct {
		name                 string
		first, path, second  string
		value, from, mistake string
	}{
		{name: "nothing is set"},
		{name: "the first name wins", first: "1", second: "2", value: "1", from: "FIRST"},
		{name: "the second name", second: "2", value: "2", from: "SECOND"},
		{name: "a file", path: file("1\r\n"), second: "2", value: "1", from: "FIRST_FILE"},
		{name: "both forms", first: "HUSH", path: file("HUSH"), from: "FIRST", mistake: "FIRST and FIRST_FILE are both set"},
		{name: "no such file", path: "HUSH", from: "FIRST_FILE", mistake: "FIRST_FILE names a file that cannot be read"},
		{name: "a folder", path: t.TempDir(), from: "FIRST_FILE", mistake: "FIRST_FILE names a file that cannot be read"},
		{name: "an empty file", path: file(" \n"), from: "FIRST_FILE", mistake: "FIRST_FILE names an empty file"},
		{name: "a huge file", path: file(strings.Repeat("x", maxFileBytes+1)), from: "FIRST_FILE", mistake: "FIRST_FILE names a file of more than 64 KiB"},
	} {
		t.Setenv("FIRST", tc.first)
		t.Setenv("FIRST_FILE", tc.path)
		t.Setenv("SECOND", tc.second)
		var env Env
		value, from := env.Key("FIRST", "SECOND")
		mistake := fmt.Sprint(env.Err())
		if value != tc.value || from != tc.from || !strings.HasPrefix(mistake, cmp.Or(tc.mistake, "<nil>")) || strings.Contains(mistake, "HUSH") {
			t.Errorf("%s: got %.20q from %q, and %s", tc.name, value, from, mistake)
		}
	}
}

func TestProcessIsTheProcesssOwnEnvironment(t *testing.T) {
	t.Setenv("X", "") // which restores it afterwards
	if err := (Process{}).Set("X", "a=b"); err != nil || os.Getenv("X") != "a=b" || !slices.Contains(Process{}.Names(), "X") {
		t.Errorf("got %q and %v", os.Getenv("X"), err)
	}
}
