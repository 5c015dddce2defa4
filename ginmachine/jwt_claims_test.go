package ginmachine_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAJWTsTimesIssuerAndAudienceDecideItsVerdict(t *testing.T) {
	issuer := sharedIssuer()
	synctest.Test(t, func(t *testing.T) {
		now := time.Now().Unix()
		type config = ginmachine.Config
		for name, tc := range map[string]struct {
			cfg    config
			claims claims
			want   ginmachine.Code
		}{
			"expiry within the leeway passes":     {claims: claims{"exp": now - 4}},
			"expiry at the leeway fails":          {claims: claims{"exp": now - 5}, want: ginmachine.ErrExpired},
			"a start within the leeway passes":    {claims: claims{"nbf": now + 5, "iat": now + 5}},
			"nbf past the leeway fails":           {claims: claims{"nbf": now + 6}, want: ginmachine.ErrNotYetValid},
			"iat past the leeway fails":           {claims: claims{"iat": now + 6}, want: ginmachine.ErrNotYetValid},
			"the leeway can be widened":           {cfg: config{Leeway: time.Minute}, claims: claims{"exp": now - 59}},
			"the leeway can be removed":           {cfg: config{Leeway: time.Nanosecond}, claims: claims{"exp": now - 1}, want: ginmachine.ErrExpired},
			"a huge nbf does not wrap around":     {claims: claims{"nbf": 1e300}, want: ginmachine.ErrNotYetValid},
			"a huge negative exp does not wrap":   {claims: claims{"exp": -1e300}, want: ginmachine.ErrExpired},
			"exp at Go's zero time is expired":    {claims: claims{"exp": time.Time{}.Unix()}, want: ginmachine.ErrExpired},
			"nbf must be a number":                {claims: claims{"nbf": "0"}, want: ginmachine.ErrMalformedToken},
			"odd scopes spoil no token":           {claims: claims{"scopes": claims{"a": 1}}},
			"a null in aud spoils no other entry": {cfg: config{Audience: "mch_b"}, claims: claims{"aud": []any{nil, "mch_b"}}},
			"an odd aud spoils no token":          {claims: claims{"aud": 7}},
			"odd scopes satisfy no check":         {cfg: config{Audience: "mch_b"}, claims: claims{"scopes": []any{"mch_b", 7}}, want: ginmachine.ErrWrongAudience},
			"an odd aud satisfies no check":       {cfg: config{Audience: "mch_b"}, claims: claims{"aud": []any{"mch_b", 7}, "scopes": "mch_b"}, want: ginmachine.ErrWrongAudience},
			"scopes do not override aud":          {cfg: config{Audience: "mch_b"}, claims: claims{"aud": []string{"mch_a"}, "scopes": "mch_b"}, want: ginmachine.ErrWrongAudience},
			"an empty aud is still an aud":        {cfg: config{Audience: "mch_b"}, claims: claims{"aud": []string{}, "scopes": "mch_b"}, want: ginmachine.ErrWrongAudience},
			"aud is not split":                    {cfg: config{Audience: "mch_b"}, claims: claims{"aud": "x mch_b"}, want: ginmachine.ErrWrongAudience},
			"aud passes whatever the scopes":      {cfg: config{Audience: "mch_b"}, claims: claims{"aud": []string{"mch_b"}, "scopes": "read"}},
			"the right issuer passes":             {cfg: config{Issuer: machinetest.URL}},
			"another issuer fails":                {cfg: config{Issuer: machinetest.URL + "/"}, want: ginmachine.ErrWrongIssuer},
			"ISS does not stand in for iss":       {cfg: config{Issuer: "x"}, claims: claims{"iss": nil, "ISS": "x"}, want: ginmachine.ErrWrongIssuer},
			"an audience among the scopes passes": {cfg: config{Audience: "mch_b"}, claims: claims{"scopes": "mch_a mch_b"}},
			"an audience in aud passes":           {cfg: config{Audience: "mch_b"}, claims: claims{"aud": []string{"mch_b"}}},
			"part of a scope is no audience":      {cfg: config{Audience: "mch_b"}, claims: claims{"scopes": "mch_bb"}, want: ginmachine.ErrWrongAudience},
			"no scopes fail an audience check":    {cfg: config{Audience: "mch_b"}, want: ginmachine.ErrWrongAudience},
			"aud passes beside empty scopes":      {cfg: config{Audience: "mch_b"}, claims: claims{"scopes": "", "aud": "mch_b"}},
			"a token over 16 KiB fails":           {claims: claims{"blob": strings.Repeat("x", 12<<10)}, want: ginmachine.ErrMalformedToken},
			"a token just under 16 KiB passes":    {claims: claims{"blob": strings.Repeat("x", 11<<10)}},
		} {
			tc.cfg.PublicKey = issuer.PublicKey()
			_, err := newAuth(t, tc.cfg).Verify(t.Context(), issuer.TokenWithClaims(cronID, tc.claims))
			if codeOf(err) != tc.want || (err != nil && !errors.Is(err, tc.want)) {
				t.Errorf("%s: got %v, want %q", name, err, tc.want)
			}
		}
	})
}

func TestASessionGoesByTheIssuerAndLeewayButNotTheAudience(t *testing.T) {
	issuer := sharedIssuer()
	cfg := issuer.Config()
	cfg.Issuer, cfg.Audience, cfg.Leeway = machinetest.URL, "mch_api", time.Minute
	auth := newAuth(t, cfg)
	for want, more := range map[ginmachine.Code]claims{
		admitted:                  {"exp": time.Now().Unix() - 30},
		ginmachine.ErrWrongIssuer: {"iss": "https://other"},
	} {
		if _, err := auth.VerifyCaller(t.Context(), issuer.SessionToken(session{Claims: more}), users{}); codeOf(err) != want {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAWrongAudienceIsRefusedWithWhatTheTokenHas(t *testing.T) {
	issuer := sharedIssuer()
	auth := newAuth(t, ginmachine.Config{PublicKey: issuer.PublicKey(), Audience: "mch_api"})
	for want, custom := range map[string]claims{
		`has no aud`:             nil,
		`has aud "\"mch_a\""`:    {"aud": "mch_a"},
		`has scopes "\"mch_b\""`: {"scopes": "mch_b"},
	} {
		_, err := auth.Verify(t.Context(), issuer.TokenWithClaims(cronID, custom))
		rig.WantText(t, fmt.Sprint(err), want)
	}
}
