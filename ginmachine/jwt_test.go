package ginmachine_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

type claims = map[string]any

func TestClaimRules(t *testing.T) {
	issuer := machinetest.New()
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

func TestATokenHasOneSpelling(t *testing.T) {
	issuer := machinetest.New()
	auth := newAuth(t, issuer.Config())
	token := issuer.Token(cronID)
	wantCode(t, auth, token, admitted)
	last := len(token) - 1
	for _, respelled := range []string{
		token + "\n", token + "==", token + " ", token[:last] + "\r" + token[last:],
		token[:last] + string(token[last]+1), // differs only in bits that base64 leaves unused
	} {
		wantCode(t, auth, respelled, ginmachine.ErrMalformedToken)
	}
}

func TestMachineIsImmutableAndComplete(t *testing.T) {
	issuer := machinetest.New()
	auth := newAuth(t, issuer.Config())
	token := issuer.TokenWithClaims(cronID, claims{"jti": "mt_1", "scopes": "mch_a", "exp": 4102444800.5})
	for range 2 {
		m, err := auth.Verify(t.Context(), token)
		if err != nil {
			t.Fatal(err)
		}
		if m.TokenID() != "mt_1" || !slices.Equal(m.Scopes(), []string{"mch_a"}) || m.ExpiresAt().UnixMilli() != 4102444800500 {
			t.Errorf("got %q, %q, %v", m.TokenID(), m.Scopes(), m.ExpiresAt())
		}
		m.Scopes()[0] = "mch_changed"
	}
}

func TestALookalikeClaimCannotFillAUsersStruct(t *testing.T) {
	issuer := machinetest.New()
	// "ſ" folds to "s", and follows it in the payload.
	token := issuer.TokenWithClaims(cronID, claims{"Sub": "mch_admin", "ſub": "mch_admin"})
	m, err := newAuth(t, issuer.Config()).Verify(t.Context(), token)
	if err != nil {
		t.Fatal(err)
	}
	var mine struct {
		Subject string `json:"sub"`
	}
	var all claims
	if err := errors.Join(m.Claims(&mine), m.Claims(&all)); err != nil {
		t.Fatal(err)
	}
	if m.ID() != cronID || mine.Subject != cronID || all["Sub"] != "mch_admin" || all["ſub"] != "mch_admin" {
		t.Errorf("got ID %q, struct %+v, map %v", m.ID(), mine, all)
	}
}

func TestTheLogExplainsARefusal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		now := time.Now().Unix()

		wantCode(t, auth, machinetest.New().TokenWithClaims(cronID, claims{"iss": "https://other\nlevel=INFO"}), ginmachine.ErrUnknownKey)
		wantCode(t, auth, clerk.TokenWithClaims(cronID, claims{"nbf": now + 90}), ginmachine.ErrNotYetValid)
		wantCode(t, auth, clerk.TokenWithClaims(cronID, claims{"exp": now - 42}), ginmachine.ErrExpired)

		rig.WantText(t, clerk.log.String(), `claims kid \"ins_`, "https://other", `CLERK_SECRET_KEY (SecretKey), with kids [\"ins_`, "starts in 1m30s", "expired 42s ago")
		rig.WantNoText(t, clerk.log.String(), "\nlevel=INFO", clerk.Config().SecretKey)
	})
}

func TestStrangersCannotFloodTheLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		for range 1000 {
			wantCode(t, auth, "junk", ginmachine.ErrMalformedToken)
		}
		wantCode(t, auth, clerk.ExpiredToken(cronID), ginmachine.ErrExpired)
		time.Sleep(time.Second)
		wantCode(t, auth, "junk", ginmachine.ErrMalformedToken)

		if n := strings.Count(clerk.log.String(), "malformed_token"); n != 21 {
			t.Errorf("got %d lines, want 21", n)
		}
		rig.WantText(t, clerk.log.String(), "code=expired", "omitted=980")
	})
}

func TestAHeaderOfUpTo1KiBIsCheckedWhateverCameBefore(t *testing.T) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		t.Fatal(err)
	}
	auth := newAuth(t, ginmachine.Config{PublicKey: string(pem.EncodeToMemory(&pem.Block{Type: "RSA PUBLIC KEY", Bytes: x509.MarshalPKCS1PublicKey(&key.PublicKey)}))})
	for _, width := range []int{1, 980} {
		for name, want := range map[string]ginmachine.Code{"x": admitted, "crit": ginmachine.ErrMalformedToken, "cat": ginmachine.ErrNotMachineToken, "alg": ginmachine.ErrInvalidSignature} {
			for _, header := range []string{"x", name} {
				unsigned := jwt.NewWithClaims(jwt.SigningMethodRS256, jwt.MapClaims{"sub": cronID, "exp": forever["exp"], "jti": rand.Text()})
				unsigned.Header[header] = strings.Repeat("x", width)
				token, _ := unsigned.SignedString(key)
				wantCode(t, auth, token, map[string]ginmachine.Code{"x": admitted, name: want}[header])
				if header == "x" {
					wantCode(t, auth, token[:len(token)-20]+"AAAAAAAAAAAAAAAAAAAA", ginmachine.ErrInvalidSignature)
				}
			}
		}
	}
	wide := jwt.NewWithClaims(jwt.SigningMethodRS256, jwt.MapClaims{"sub": cronID, "exp": forever["exp"]})
	wide.Header["x"] = strings.Repeat("x", 1000)
	token, _ := wide.SignedString(key)
	wantCode(t, auth, token, ginmachine.ErrMalformedToken)
}

func TestAForgedPayloadIsMalformedOnlyIfItIsNoJSON(t *testing.T) {
	issuer := machinetest.New()
	auth := newAuth(t, ginmachine.Config{PublicKey: issuer.PublicKey()})
	parts := strings.Split(issuer.Token(cronID), ".")
	for payload, want := range map[string]ginmachine.Code{"ew": ginmachine.ErrMalformedToken, "bnVsbA": ginmachine.ErrInvalidSignature, "e w": ginmachine.ErrMalformedToken} {
		wantCode(t, auth, parts[0]+"."+payload+"."+parts[2], want)
	}
}
