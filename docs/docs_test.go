// Package docs holds the manual, and the tests that keep it true to the code.
package docs

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var goSnippet = regexp.MustCompile("(?s)```go\n(.*?)```")

// read returns the checkout's files with that ending, by path.
func read(t *testing.T, ending string) map[string]string {
	t.Helper()
	files := map[string]string{}
	err := filepath.WalkDir("..", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || !strings.HasSuffix(path, ending) {
			return err
		}
		data, err := os.ReadFile(path)
		files[path] = string(data)
		return err
	})
	if err != nil || len(files) == 0 {
		t.Fatalf("found %d files: %v", len(files), err)
	}
	return files
}

func words(text string) string { return strings.Join(strings.Fields(text), " ") }

// isBuiltByAScript reports whether a snippet is compiled straight from its page.
// scripts/starter-test builds the one in the starter's README, and
// scripts/guides-test builds the whole files in the guides.
func isBuiltByAScript(path, snippet string) bool {
	isGuide := filepath.Dir(path) == filepath.Join("..", "docs", "guides")
	return filepath.Base(path) == "starter-readme.md" || (isGuide && strings.HasPrefix(snippet, "package "))
}

func TestEveryGoSnippetIsCodeThatCompiles(t *testing.T) {
	var code strings.Builder
	for _, text := range read(t, ".go") {
		code.WriteString(words(text))
	}
	for path, text := range read(t, ".md") {
		for _, snippet := range goSnippet.FindAllStringSubmatch(text, -1) {
			if !isBuiltByAScript(path, snippet[1]) && !strings.Contains(code.String(), words(snippet[1])) {
				t.Errorf("%s: no Go file has this snippet:\n%s", path, snippet[1])
			}
		}
	}
}

// namesInCode returns what the pattern's group matches in the Go files that are not for tests.
func namesInCode(t *testing.T, pattern string) (names []string) {
	t.Helper()
	finder := regexp.MustCompile(pattern)
	for path, code := range read(t, ".go") {
		if strings.Contains(path, "test") || filepath.Base(path) == "rig.go" {
			continue
		}
		for _, match := range finder.FindAllStringSubmatch(code, -1) {
			names = append(names, match[1])
		}
	}
	return names
}

func TestEveryVariableAndCodeIsDocumented(t *testing.T) {
	pages := read(t, ".md")
	for _, tc := range []struct {
		name    string
		page    string
		pattern string
	}{
		{
			name:    "a variable that is passed to a reader",
			page:    "settings.md",
			pattern: `(?:[eE]nv|Key|Text|List|Bool|Int|Duration|Lookup|isSet|machineIDs)\("([A-Z_]+)"`,
		},
		{
			name:    "a variable with one of our prefixes, however it is read",
			page:    "settings.md",
			pattern: `"((?:API|CLERK|CRON|GINMACHINE|REDIS)_[A-Z_]+)"`,
		},
		{
			name:    "a refusal's code",
			page:    "refusals.md",
			pattern: `Code = "(\w+)"`,
		},
	} {
		t.Run(tc.name, func(t *testing.T) {
			names := namesInCode(t, tc.pattern)
			if len(names) == 0 {
				t.Fatal("the pattern finds nothing in the code")
			}
			for _, name := range names {
				if !strings.Contains(pages[filepath.Join("..", "docs", tc.page)], "`"+name+"`") {
					t.Errorf("%s does not list %s", tc.page, name)
				}
			}
		})
	}
}

func TestEveryTestThatAPageNamesExists(t *testing.T) {
	declaration := regexp.MustCompile(`(?m)^func ((?:Test|Fuzz)\w+)\(`)
	declared := map[string]bool{}
	for _, code := range read(t, "_test.go") {
		for _, match := range declaration.FindAllStringSubmatch(code, -1) {
			declared[match[1]] = true
		}
	}

	mention := regexp.MustCompile("`((?:Test|Fuzz)[A-Z][^`]*)`")
	pages := read(t, ".md")
	if !mention.MatchString(pages[filepath.Join("..", "docs", "maintainers.md")]) {
		t.Error("maintainers.md names no test")
	}
	for path, text := range pages {
		for _, match := range mention.FindAllStringSubmatch(text, -1) {
			if !declared[match[1]] {
				t.Errorf("%s: there is no test %s", path, match[1])
			}
		}
	}
}
