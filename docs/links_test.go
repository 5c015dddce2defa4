package docs

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode"
)

var (
	codeBlock = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	heading   = regexp.MustCompile(`(?m)^#{1,6} +(.*?)(?: +#+)? *$`)
	// inlineLink has two groups: the link's text, and its target.
	inlineLink = regexp.MustCompile(`\[([^\]]*)\]\(([^)]*)\)`)
)

// anchors returns the anchors that GitHub gives a page's headings.
// If an anchor is taken, GitHub appends -1, or else -2, and so on.
func anchors(page string) (found []string) {
	for _, match := range heading.FindAllStringSubmatch(codeBlock.ReplaceAllString(page, ""), -1) {
		plain := strings.Map(anchorRune, inlineLink.ReplaceAllString(match[1], "$1"))
		anchor := plain
		for n := 1; slices.Contains(found, anchor); n++ {
			anchor = plain + "-" + strconv.Itoa(n)
		}
		found = append(found, anchor)
	}
	return found
}

// anchorRune returns what a heading's character becomes in its anchor, or -1 if it is dropped.
func anchorRune(r rune) rune {
	switch {
	case r == ' ', r == '-':
		return '-'
	case unicode.In(r, unicode.Letter, unicode.Mark, unicode.Digit, unicode.Pc):
		return unicode.ToLower(r)
	}
	return -1
}

// brokenLinks returns the targets of a page's links that lead to no file, or to no
// heading in that file. It ignores links to other sites.
func brokenLinks(path string, pages map[string]string) (broken []string) {
	for _, link := range inlineLink.FindAllStringSubmatch(codeBlock.ReplaceAllString(pages[path], ""), -1) {
		target := link[2]
		if strings.Contains(target, "://") {
			continue
		}
		file, anchor, hasAnchor := strings.Cut(target, "#")
		linked := path
		if file != "" {
			linked = filepath.Join(filepath.Dir(path), file)
		}
		page, isPage := pages[linked]
		_, err := os.Stat(linked)
		if (!isPage && err != nil) || (hasAnchor && !slices.Contains(anchors(page), anchor)) {
			broken = append(broken, target)
		}
	}
	return broken
}

func TestEveryLinkLeadsToAFileAndAHeading(t *testing.T) {
	pages := read(t, ".md")
	for path := range pages {
		for _, target := range brokenLinks(path, pages) {
			t.Errorf("%s: the link to %s is broken", path, target)
		}
	}
}

func TestHeadingsGetGitHubsAnchors(t *testing.T) {
	for _, tc := range []struct {
		name string
		page string
		want []string
	}{
		{name: "punctuation is dropped", page: "## A tick's life, in .env?", want: []string{"a-ticks-life-in-env"}},
		{name: "hyphens and underscores stay", page: "# `rerun -lost` and CRON_TZ", want: []string{"rerun--lost-and-cron_tz"}},
		{name: "any letter stays", page: "# Über 2 µs", want: []string{"über-2-µs"}},
		{name: "a link gives its text", page: "# See [Redis](redis.md)", want: []string{"see-redis"}},
		{name: "closing hashes are dropped", page: "## Limits ##", want: []string{"limits"}},
		{name: "repeats are numbered", page: "# Jobs\n## Jobs\n### Jobs", want: []string{"jobs", "jobs-1", "jobs-2"}},
		{name: "a comment in a code block is no heading", page: "```sh\n# a comment\n```\n"},
		{name: "a hash within a line is no heading", page: "see # this"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			if got := anchors(tc.page); !slices.Equal(got, tc.want) {
				t.Errorf("got %q, want %q", got, tc.want)
			}
		})
	}
}

func TestABrokenLinkIsFoundFromASubfolder(t *testing.T) {
	guide := filepath.Join("manual", "guides", "jobs.md")
	for _, tc := range []struct {
		name       string
		target     string
		wantBroken bool
	}{
		{name: "a heading of the page above", target: "../jobs.md#a-ticks-life"},
		{name: "its own heading", target: "#first-steps"},
		{name: "another site", target: "https://example.com/a#b"},
		{name: "a missing file", target: "../stores.md", wantBroken: true},
		{name: "a missing heading", target: "../jobs.md#first-steps", wantBroken: true},
		{name: "a heading of another page with the same name", target: "jobs.md#a-ticks-life", wantBroken: true},
		{name: "an anchor that keeps punctuation", target: "../jobs.md#a-tick's-life", wantBroken: true},
		{name: "part of an anchor", target: "#first", wantBroken: true},
	} {
		t.Run(tc.name, func(t *testing.T) {
			pages := map[string]string{
				filepath.Join("manual", "jobs.md"): "# A tick's life\n",
				guide:                              "# First steps\n[a link\nover two lines](" + tc.target + ")\n",
			}
			if got := brokenLinks(guide, pages); (len(got) > 0) != tc.wantBroken {
				t.Errorf("the broken links are %q", got)
			}
		})
	}
}
