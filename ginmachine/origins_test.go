package ginmachine_test

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestOriginsDecideWhichSessionsPass(t *testing.T) {
	issuer := sharedIssuer()
	auth := newAuth(t, issuer.Config())
	const app = "https://app.example.com"
	for name, tc := range map[string]struct {
		rule   users
		origin string
		passes bool
	}{
		"an entry's case and final slash are ignored": {rule: users{Origins: words("HTTPS://App.example.com/")}, origin: app, passes: true},
		"and so are the token's":                      {rule: users{Origins: words(app)}, origin: "https://APP.example.com/", passes: true},
		"an extension has an origin":                  {rule: users{Origins: words("chrome-extension://abc")}, origin: "chrome-extension://abc", passes: true},
		"the port counts":                             {rule: users{Origins: words(app)}, origin: app + ":8443"},
		"a star is no wildcard":                       {rule: users{Origins: words("https://*.example.com")}, origin: app},
		"no origin is refused by default":             {rule: users{Origins: words(app)}},
		"AllowNoOrigin admits it":                     {rule: users{Origins: words(app), AllowNoOrigin: true}, passes: true},
		"even beside an empty list":                   {rule: users{Origins: []string{}, AllowNoOrigin: true}, passes: true},
		"and still admits the listed one":             {rule: users{Origins: words(app), AllowNoOrigin: true}, origin: app, passes: true},
		"but no other":                                {rule: users{Origins: words(app), AllowNoOrigin: true}, origin: "https://other.example.com"},
		"a blank entry is not a nil list":             {rule: users{Origins: []string{""}}, origin: app},
		"and admits no token without an origin":       {rule: users{Origins: []string{""}}},
		"nor one whose origin is blank":               {rule: users{Origins: []string{"", " "}}, origin: "/"},
	} {
		_, err := auth.VerifyCaller(t.Context(), issuer.SessionToken(session{Origin: tc.origin}), tc.rule)
		if (err == nil) != tc.passes || (err != nil && codeOf(err) != ginmachine.ErrWrongAudience) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestAcceptLogsAnErrorThatNamesAnOriginWhichCanNeverMatch(t *testing.T) {
	cfg := sharedIssuer().Config()
	for entry, valid := range map[string]bool{
		"https://App.example.com/":      true,
		"http://localhost:3000":         true,
		"http://[::1]:443":              true,
		"chrome-extension://abc":        true,
		"capacitor://localhost":         true,
		"":                              false,
		"https://":                      false,
		"https://:3000":                 false,
		"app.example.com":               false,
		"https://*.example.com":         false,
		"https://app.example.com/login": false,
		"https://app.example.com?a":     false,
		"https://app.example.com:443":   false,
		"https:// app.example.com":      false,
		"https://a.example,b.example":   false,
		"https://bücher.example":        false,
	} {
		var log rig.Log
		cfg.Logger = slog.New(slog.NewJSONHandler(&log, &slog.HandlerOptions{Level: slog.LevelError}))
		newAuth(t, cfg).Accept(users{Origins: []string{"https://first.example.com", entry}})
		if got := log.String(); (got == "") != valid || (!valid && !strings.Contains(got, `"entry":"`+entry+`"`)) {
			t.Errorf("%q: got %s", entry, got)
		}
	}
}
