package ginmachine_test

import (
	"encoding/base64"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
)

func TestATokenHasOneSpelling(t *testing.T) {
	issuer := sharedIssuer()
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

func TestAHeaderOfUpTo1KiBIsChecked(t *testing.T) {
	signer := signers()[0]
	auth := newAuth(t, ginmachine.Config{PublicKey: signer.publicKey()})
	sign := func(member string, width int) string {
		return signer.sign(t, claims{member: strings.Repeat("x", width)}, claims{"sub": cronID, "exp": forever["exp"]})
	}
	for _, width := range []int{1, 980} {
		token := sign("x", width)
		wantCode(t, auth, token, admitted)
		wantCode(t, auth, token[:len(token)-20]+"AAAAAAAAAAAAAAAAAAAA", ginmachine.ErrInvalidSignature)
		wantCode(t, auth, sign("crit", width), ginmachine.ErrMalformedToken)
		wantCode(t, auth, sign("cat", width), ginmachine.ErrNotMachineToken)
		wantCode(t, auth, sign("alg", width), ginmachine.ErrInvalidSignature)
	}
	wantCode(t, auth, sign("x", 1000), ginmachine.ErrMalformedToken)
}

func TestAForgedPayloadIsMalformedOnlyIfItIsNoJSON(t *testing.T) {
	issuer := sharedIssuer()
	auth := newAuth(t, ginmachine.Config{PublicKey: issuer.PublicKey()})
	parts := strings.Split(issuer.Token(cronID), ".")
	for payload, want := range map[string]ginmachine.Code{"ew": ginmachine.ErrMalformedToken, "bnVsbA": ginmachine.ErrInvalidSignature, "e w": ginmachine.ErrMalformedToken} {
		wantCode(t, auth, parts[0]+"."+payload+"."+parts[2], want)
	}
}

func TestAMalformedJWTIsRefusedWithItsCause(t *testing.T) {
	signer := signers()[0]
	auth := newAuth(t, ginmachine.Config{PublicKey: signer.publicKey()})
	encode := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
	signed := func(header, payload string) string {
		text := encode(header) + "." + encode(payload)
		signature, err := jwt.SigningMethodRS256.Sign(text, signer.key)
		if err != nil {
			t.Fatal(err)
		}
		return text + "." + encode(string(signature))
	}
	const header, payload = `{"alg":"RS256"}`, `{"sub":"mch_a","exp":4102444800}`
	wantCode(t, auth, signed(header, payload), admitted)
	for token, cause := range map[string]string{
		"a.b":                         "has 2 parts",
		"a.b.c.d":                     "has 4 parts",
		signed(header, payload) + "!": "not plain base64url",
		signed(`[]`, payload):         "not a JSON object",
		signed(header, `null`):        "not a JSON object",
		signed(`{}`, payload):         "alg is missing",
		signed(`{"alg":1}`, payload):  "alg is not a string",
		signed(`{"alg":"RS256","kid":1}`, payload): "kid is not a string",
		signed(header, `{"sub":"mch_a"}`):          "exp is missing",
		signed(header, `{"sub":1,"exp":1}`):        "sub is not a string",
	} {
		if _, err := auth.Verify(t.Context(), token); codeOf(err) != ginmachine.ErrMalformedToken || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want a malformed token and %q", err, cause)
		}
	}
}
