package setting

import "testing"

func TestCleanRemovesWhatEditorsAndShellsLeave(t *testing.T) {
	for _, tc := range []struct{ name, text, want string }{
		{name: "quotes and a line end", text: " “aé”\r\n", want: "aé"},
		{name: "invisible characters", text: "\ufeffaé\u200b", want: "aé"},
		{name: "nothing from the inside", text: "a '\u200bb", want: "a '\u200bb"},
		{name: "UTF-16", text: "\xff\xfea\x00\xe9\x00\n", want: "aé"},
		{name: "UTF-16, big-endian", text: "\xfe\xff\x00a\x00\xe9", want: "aé"},
		{name: "UTF-16 with no mark", text: "a\x00b\x00", want: "ab"},
		{name: "UTF-16 that a shell has stripped of NULs", text: "\xff\xfeab", want: "ab"},
	} {
		if got := Clean(tc.text); got != tc.want {
			t.Errorf("%s: got %q", tc.name, got)
		}
	}
}

func TestOnlyLoopbackGetsPlainHTTPUnlessThatIsAllowed(t *testing.T) {
	for _, tc := range []struct {
		url       string
		allowHTTP bool
		refused   bool
	}{
		{url: "https://api.invalid"},
		{url: "http://LOCALHOST:3000"},
		{url: "http://[::1]:3000"},
		{url: "http://api.invalid", allowHTTP: true},
		{url: "http://api.invalid", refused: true},
		{url: "http://localhost.invalid", refused: true},
	} {
		if _, err := URL(tc.url, tc.allowHTTP); (err != nil) != tc.refused {
			t.Errorf("%s: got %v", tc.url, err)
		}
	}
}

func TestStoreKindGoesByTheScheme(t *testing.T) {
	for address, want := range map[string]string{
		"": "memory", "REDISS://a": "redis", "unix:///a": "redis", "postgresql://a": "postgres", "sqlite:a": "sqlite", "cron.db": "other", ":secret@a": "other",
	} {
		if got := StoreKind(address); got != want {
			t.Errorf("%q: got %s", address, got)
		}
	}
}
