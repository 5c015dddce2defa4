package command

import (
	"strings"
	"testing"
)

func TestOutputEscapesControlCharacters(t *testing.T) {
	const text = "é\x1b\u009b\u202e\n\t\U000e0001"
	const escaped = `é\x1b\u009b\u202e\n\t\U000e0001`
	for _, tc := range []struct {
		name  string
		print func(*Output)
		want  string
	}{
		{name: "Say", print: func(o *Output) { o.Say(text, "next") }, want: escaped + "\nnext\n"},
		{name: "Table", print: func(o *Output) { o.Table([][]string{{"a", text}, {"abc", "d"}}) }, want: "a    " + escaped + "\nabc  d\n"},
		{name: "JSON", print: func(o *Output) { _ = o.JSON([]string{text}) }, want: "[\n  " + `"é\u001b\u009b\u202e\n\t\udb40\udc01"` + "\n]\n"},
	} {
		var got strings.Builder
		tc.print(NewOutput(&got))
		if got.String() != tc.want {
			t.Errorf("%s: got %q", tc.name, got.String())
		}
	}
}
