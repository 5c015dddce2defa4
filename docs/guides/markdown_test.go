//go:build guides && unix

package guides

import (
	"regexp"
	"strings"
	"testing"
)

// A step is a file to save, or commands to run. The rules for a guide are:
//
//   - A block of "sh" is run. If a block of "text" comes next, the commands must
//     print that. Otherwise each of them must succeed.
//   - Any other block is a file. The text before it ends with its name, as in "Save this as `main.go`:".
//   - Nothing is run under a heading that has "(needs ", such as "(needs Clerk)".
type step struct {
	heading string
	file    string // empty for commands
	body    string
	output  string // empty if the guide promises none
}

var (
	fencedBlock = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```$")
	heading     = regexp.MustCompile(`(?m)^#+ .*`)
	fileName    = regexp.MustCompile("`([\\w.]+)`:\\s*$")
)

// readSteps returns a guide's steps in order.
func readSteps(t *testing.T, markdown string) (steps []step) {
	t.Helper()
	prose := fencedBlock.Split(markdown, -1) // prose[i] is the text before block i
	if strings.Contains(strings.Join(prose, ""), "```") {
		t.Fatal("a code block is indented or not closed, so it would not be tested")
	}
	var section string
	for i, block := range fencedBlock.FindAllStringSubmatch(markdown, -1) {
		language, body := block[1], block[2]
		if headings := heading.FindAllString(prose[i], -1); len(headings) > 0 {
			section = headings[len(headings)-1]
		}
		name := fileName.FindStringSubmatch(prose[i])
		switch {
		case strings.Contains(section, "(needs "):
		case language == "sh":
			steps = append(steps, step{heading: section, body: body})
		case language == "text":
			last := len(steps) - 1
			if last < 0 || steps[last].file != "" || steps[last].output != "" {
				t.Fatalf("%s: this output follows no commands:\n%s", section, body)
			}
			steps[last].output = body
		case name != nil:
			steps = append(steps, step{heading: section, file: name[1], body: body})
		default:
			t.Fatalf("%s: the text before this block does not end with a file's name:\n%s", section, body)
		}
	}
	return steps
}

// matches reports whether the output is what a guide promises. It ignores blank
// lines and the width of spaces. In the promise, "…" stands for any text within
// a line, and a line that has nothing else stands for any number of lines.
func matches(promise, output string) bool {
	var pattern strings.Builder
	for line := range strings.Lines(squeeze(promise)) {
		if line == "…\n" {
			pattern.WriteString(`(.*\n)*`)
		} else {
			pattern.WriteString(strings.ReplaceAll(regexp.QuoteMeta(line), "…", ".*"))
		}
	}
	return regexp.MustCompile("^" + pattern.String() + "$").MatchString(squeeze(output))
}

// squeeze drops blank lines, leaves one space between words, and ends each line with a newline.
func squeeze(text string) string {
	var squeezed strings.Builder
	for line := range strings.Lines(text) {
		if words := strings.Fields(line); len(words) > 0 {
			squeezed.WriteString(strings.Join(words, " ") + "\n")
		}
	}
	return squeezed.String()
}

func TestOutputMatchesOnlyWhatIsPromised(t *testing.T) {
	for _, c := range []struct {
		name, promise, output string
		want                  bool
	}{
		{name: "spacing is ignored", promise: "State  ok\n", output: "\nState      ok", want: true},
		{name: "an ellipsis is any text", promise: "took … ms\n", output: "took 12 ms\n", want: true},
		{name: "an ellipsis alone is any lines", promise: "a\n…\nd\n", output: "a\nb\nc\nd\n", want: true},
		{name: "an ellipsis stays within its line", promise: "a … c\n", output: "a b\nb c\n"},
		{name: "a dot is only a dot", promise: "done.\n", output: "done!\n"},
		{name: "an extra line does not match", promise: "200\n", output: "200\nerror\n"},
		{name: "a missing line does not match", promise: "ok\n200\n", output: "200\n"},
	} {
		if got := matches(c.promise, c.output); got != c.want {
			t.Errorf("%s: got %v", c.name, got)
		}
	}
}
